//! Expressions over the federates' measures, such as `sum(*.cost) / market.ordered`.

mod parser;

use std::sync::Arc;

use hermis_topology::FederateId;
pub(crate) use parser::Parser;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Operator {
    Or,
    And,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
    Add,
    Subtract,
    Multiply,
    Divide,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Function {
    Sum,
    Mean,
    Min,
    Max,
    Count,
    Abs,
    Sqrt,
    Not,
}

#[derive(Debug)]
enum Term {
    Number(f64),
    StopTime,
    /// A measure's name, and the federates of which it is meant.
    Measure(String, Vec<FederateId>),
    /// A first operand, and the operators of one rank that follow it with theirs.
    Chain(Expression, Vec<(Operator, Expression)>),
    Call(Function, Vec<Expression>),
}

/// A number that is worked out from one replication's measures. A condition is 1 or 0.
#[derive(Clone, Debug)]
pub struct Expression(Arc<Term>);

/// Gives a federate's measure, if it has a value.
pub type Values<'a> = dyn Fn(FederateId, &str) -> Option<f64> + 'a;

impl Operator {
    fn apply(self, a: Option<f64>, b: Option<f64>) -> Option<f64> {
        let truth = |value: bool| f64::from(u8::from(value));
        let holds = [a, b].map(|value| value.map(|value| value != 0.0));
        match self {
            Self::Or if holds.contains(&Some(true)) => return Some(1.0),
            Self::And if holds.contains(&Some(false)) => return Some(0.0),
            _ => {}
        }
        let (a, b) = (a?, b?);
        Some(match self {
            Self::Or => 0.0,
            Self::And => 1.0,
            Self::Less => truth(a < b),
            Self::AtMost => truth(a <= b),
            Self::Greater => truth(a > b),
            Self::AtLeast => truth(a >= b),
            Self::Equal => truth(a == b),
            Self::Unequal => truth(a != b),
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
        })
    }
}

impl Expression {
    /// The name for the time at which a replication stopped.
    pub const STOP_TIME: &str = "stop-time";

    /// Its value in a replication that stopped at `time`, in the experiment's unit. It has none if a measure that it needs has none, or if it divides by zero.
    /// Functions of several values leave out those that are missing.
    pub fn value(&self, time: f64, values: &Values<'_>) -> Option<f64> {
        let value = match &*self.0 {
            Term::Number(number) => Some(*number),
            Term::StopTime => Some(time),
            Term::Measure(name, ids) => values(ids[0], name),
            Term::Chain(first, rest) => {
                rest.iter().fold(first.value(time, values), |left, (operator, right)| {
                    operator
                        .apply(left, right.value(time, values))
                        .filter(|value| value.is_finite())
                })
            }
            Term::Call(function, arguments) => {
                let mut all = Vec::new();
                for argument in arguments {
                    match &*argument.0 {
                        Term::Measure(name, ids) => {
                            all.extend(ids.iter().filter_map(|id| values(*id, name)))
                        }
                        _ => all.extend(argument.value(time, values)),
                    }
                }
                let (count, mut all) = (all.len() as f64, all.into_iter());
                match function {
                    Function::Sum => all.reduce(|a, b| a + b),
                    Function::Mean => all.reduce(|a, b| a + b).map(|sum| sum / count),
                    Function::Min => all.reduce(f64::min),
                    Function::Max => all.reduce(f64::max),
                    Function::Count => Some(count),
                    Function::Abs => all.next().map(f64::abs),
                    Function::Sqrt => all.next().map(f64::sqrt),
                    Function::Not => Operator::Equal.apply(all.next(), Some(0.0)),
                }
            }
        };
        value.filter(|value| value.is_finite())
    }

    /// The measures that it reads, each with the federates of which it is meant.
    pub fn measures(&self) -> Vec<(&str, &[FederateId])> {
        match &*self.0 {
            Term::Number(_) | Term::StopTime => Vec::new(),
            Term::Measure(name, ids) => vec![(name, ids)],
            Term::Chain(first, rest) => [first]
                .into_iter()
                .chain(rest.iter().map(|(_, right)| right))
                .flat_map(Self::measures)
                .collect(),
            Term::Call(_, arguments) => arguments.iter().flat_map(Self::measures).collect(),
        }
    }

    /// If it is one comparison by size: its two sides, whether the first is to be the lesser, and
    /// whether they may be equal.
    pub fn sides(&self) -> Option<([Self; 2], bool, bool)> {
        let Term::Chain(left, rest) = &*self.0 else { return None };
        let [(operator, right)] = &rest[..] else { return None };
        let (is_less, may_be_equal) = match operator {
            Operator::Less => (true, false),
            Operator::AtMost => (true, true),
            Operator::Greater => (false, false),
            Operator::AtLeast => (false, true),
            _ => return None,
        };
        Some(([left.clone(), right.clone()], is_less, may_be_equal))
    }

    /// Whether it is 1 or 0, so that its mean is a probability.
    pub fn is_condition(&self) -> bool {
        match &*self.0 {
            Term::Chain(_, rest) => (rest[0].0 as u8) < Operator::Add as u8,
            term => matches!(term, Term::Call(Function::Not, _)),
        }
    }
}
