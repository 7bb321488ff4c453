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
    /// The values of one measure in some federates.
    Measure {
        name: String,
        federates: Vec<FederateId>,
    },
    /// Operators of the same precedence, which are applied from left to right.
    Chain {
        first: Expression,
        rest: Vec<Operation>,
    },
    Call(Function, Vec<Expression>),
}

/// An operator with its right operand.
#[derive(Debug)]
struct Operation {
    operator: Operator,
    operand: Expression,
}

/// A number that is calculated from one replication's measures. A condition is 1 or 0.
#[derive(Clone, Debug)]
pub struct Expression(Arc<Term>);

/// Returns a federate's measure, if the measure has a value.
pub type MeasureLookup<'a> = dyn Fn(FederateId, &str) -> Option<f64> + 'a;

impl Operator {
    fn apply(self, a: Option<f64>, b: Option<f64>) -> Option<f64> {
        let truth = |value: bool| f64::from(u8::from(value));
        let holds = [a, b].map(|value| value.map(|value| value != 0.0));
        match self {
            Self::Or if holds.contains(&Some(true)) => return Some(1.0),
            Self::And if holds.contains(&Some(false)) => return Some(0.0),
            _ => {}
        }
        let a = a?;
        let b = b?;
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

    /// The expression's value in a replication that stopped at `time`, in the experiment's unit.
    ///
    /// There is no value if a measure that is needed has none, or if the expression divides by
    /// zero. Functions of several values leave out the values that are missing.
    pub fn value(&self, time: f64, values: &MeasureLookup<'_>) -> Option<f64> {
        let value = match &*self.0 {
            Term::Number(number) => Some(*number),
            Term::StopTime => Some(time),
            Term::Measure { name, federates } => values(federates[0], name),
            Term::Chain { first, rest } => rest.iter().fold(
                first.value(time, values),
                |left, Operation { operator, operand }| {
                    operator
                        .apply(left, operand.value(time, values))
                        .filter(|value| value.is_finite())
                },
            ),
            Term::Call(function, arguments) => {
                let mut all = Vec::new();
                for argument in arguments {
                    match &*argument.0 {
                        Term::Measure { name, federates } => {
                            all.extend(federates.iter().filter_map(|id| values(*id, name)))
                        }
                        _ => all.extend(argument.value(time, values)),
                    }
                }
                let count = all.len() as f64;
                let mut all = all.into_iter();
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

    /// The measures that the expression reads, each with the federates that it is read from.
    pub fn measures(&self) -> Vec<(&str, &[FederateId])> {
        match &*self.0 {
            Term::Number(_) | Term::StopTime => Vec::new(),
            Term::Measure { name, federates } => vec![(name, federates)],
            Term::Chain { first, rest } => [first]
                .into_iter()
                .chain(rest.iter().map(|operation| &operation.operand))
                .flat_map(Self::measures)
                .collect(),
            Term::Call(_, arguments) => arguments.iter().flat_map(Self::measures).collect(),
        }
    }

    /// If the expression is a single inequality, returns its two sides, whether the left side is to
    /// be the lesser, and whether the sides may be equal.
    pub fn sides(&self) -> Option<([Self; 2], bool, bool)> {
        let Term::Chain { first: left, rest } = &*self.0 else { return None };
        let [Operation { operator, operand: right }] = &rest[..] else { return None };
        let (is_less, may_be_equal) = match operator {
            Operator::Less => (true, false),
            Operator::AtMost => (true, true),
            Operator::Greater => (false, false),
            Operator::AtLeast => (false, true),
            _ => return None,
        };
        Some(([left.clone(), right.clone()], is_less, may_be_equal))
    }

    /// Whether the value is always 1 or 0, so that its mean is a probability.
    pub fn is_condition(&self) -> bool {
        match &*self.0 {
            Term::Chain { rest, .. } => (rest[0].operator as u8) < Operator::Add as u8,
            term => matches!(term, Term::Call(Function::Not, _)),
        }
    }
}
