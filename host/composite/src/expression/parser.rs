//! Reads an expression, and checks its names against the composite.

use std::cell::Cell;

use hermis_topology::FederateId;

use super::{Expression, Function, Operation, Operator, Term};
use crate::Error;
use crate::document::DocumentNode;
use crate::federates::{self, FederateGroup};

/// How deep brackets and named measures may be nested.
const MAX_DEPTH: usize = 32;
/// How many terms an expression may have once its named measures are expanded.
const MAX_TERMS: usize = 100_000;

/// The operators by precedence, the lowest first. A symbol comes before any that is a prefix of it.
const OPERATORS: [&[(&str, Operator)]; 5] = [
    &[("or", Operator::Or)],
    &[("and", Operator::And)],
    &[
        ("<=", Operator::AtMost),
        (">=", Operator::AtLeast),
        ("==", Operator::Equal),
        ("!=", Operator::Unequal),
        ("<", Operator::Less),
        (">", Operator::Greater),
    ],
    &[("+", Operator::Add), ("-", Operator::Subtract)],
    &[("*", Operator::Multiply), ("/", Operator::Divide)],
];
/// The precedence of comparisons, as an index into [`OPERATORS`].
const COMPARISON: usize = 2;

/// How many values a function takes, or an operand may stand for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Arity {
    One,
    Many,
}

const FUNCTIONS: [(&str, Function); 8] = [
    ("sum", Function::Sum),
    ("mean", Function::Mean),
    ("min", Function::Min),
    ("max", Function::Max),
    ("count", Function::Count),
    ("abs", Function::Abs),
    ("sqrt", Function::Sqrt),
    ("not", Function::Not),
];

impl Function {
    fn arity(self) -> Arity {
        match self {
            Self::Sum | Self::Mean | Self::Min | Self::Max | Self::Count => Arity::Many,
            Self::Abs | Self::Sqrt | Self::Not => Arity::One,
        }
    }
}

pub(crate) struct Parser<'a> {
    groups: &'a [FederateGroup],
    measure_table: Option<&'a DocumentNode>,
    rest: &'a str,
    depth: usize,
    term_count: &'a Cell<usize>,
}

fn is_name_char(c: char) -> bool {
    c.is_alphanumeric() || c == '-' || c == '_'
}

fn term(term: Term) -> Expression {
    Expression(term.into())
}

impl<'a> Parser<'a> {
    pub(crate) fn read(
        text: &str,
        groups: &[FederateGroup],
        measure_table: Option<&DocumentNode>,
    ) -> Result<Expression, Error> {
        Parser { groups, measure_table, rest: text, depth: 0, term_count: &Cell::new(0) }
            .parse_all()
    }

    fn parse_all(mut self) -> Result<Expression, Error> {
        let expression = self.chain(0)?;
        if self.rest.trim().is_empty() {
            Ok(expression)
        } else {
            Err(self.unexpected("an operator"))
        }
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let found = match self.rest.trim() {
            "" => "the end".into(),
            rest => format!("`{rest}`"),
        };
        let help = "write it like `sum(*.cost) / market.ordered` or `shop.fill-rate >= 0.98`";
        Error::new(format!("expected {wanted} in this expression, found {found}"), help)
    }

    fn eat(&mut self, symbol: &str) -> bool {
        let rest = self.rest.trim_start().strip_prefix(symbol);
        let rest = rest.filter(|rest| {
            !(symbol.ends_with(char::is_alphabetic) && rest.starts_with(is_name_char))
        });
        rest.inspect(|rest| self.rest = rest).is_some()
    }

    fn take_while(&mut self, keep: impl Fn(char) -> bool) -> &'a str {
        let taken;
        (taken, self.rest) =
            self.rest.split_at(self.rest.find(|c| !keep(c)).unwrap_or(self.rest.len()));
        taken
    }

    fn chain(&mut self, precedence: usize) -> Result<Expression, Error> {
        let Some(operators) = OPERATORS.get(precedence) else { return self.operand(Arity::One) };
        let first = self.chain(precedence + 1)?;
        let mut rest = Vec::new();
        while let Some((_, operator)) = operators.iter().find(|(symbol, _)| self.eat(symbol)) {
            rest.push(Operation { operator: *operator, operand: self.chain(precedence + 1)? });
        }
        if precedence == COMPARISON && rest.len() > 1 {
            return Err(Error::new("comparisons cannot be chained", "join them with `and`"));
        }
        Ok(if rest.is_empty() { first } else { term(Term::Chain { first, rest }) })
    }

    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T, Error>) -> Result<T, Error> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let help = "check that no measure is defined by way of itself";
            return Err(Error::new("this expression is nested too deeply", help));
        }
        read(self).inspect(|_| self.depth -= 1)
    }

    fn close<T>(&mut self, inner: T) -> Result<T, Error> {
        if self.eat(")") { Ok(inner) } else { Err(self.unexpected("`)`")) }
    }

    /// Reads a number. A federate's name may begin with a digit, so digits that continue as a name
    /// are not a number.
    fn number(&mut self) -> Option<f64> {
        let is_part = |c: char| c.is_ascii_digit() || ".eE+-".contains(c);
        let longest = self.rest.find(|c| !is_part(c)).unwrap_or(self.rest.len()).min(64);
        let mut starts = (1..=longest).rev().map(|end| self.rest.split_at(end));
        let (number, rest) =
            starts.find_map(|(text, rest)| Some((text.parse::<f64>().ok()?, rest)))?;
        let is_name = rest
            .trim_start_matches('-')
            .starts_with(|c: char| c.is_alphabetic() || "_[".contains(c));
        self.rest = Some(rest).filter(|_| !is_name)?;
        Some(if self.eat("%") { number / 100.0 } else { number })
    }

    fn operand(&mut self, arity: Arity) -> Result<Expression, Error> {
        if self.term_count.replace(self.term_count.get() + 1) > MAX_TERMS {
            return Err(Error::new("this expression is too long", "use `sum` over a group"));
        } else if self.eat("(") {
            return self.nested(|inner| inner.chain(0)).and_then(|inner| self.close(inner));
        } else if self.eat("-") {
            let operand = self.nested(|inner| inner.operand(Arity::One))?;
            let rest = vec![Operation { operator: Operator::Subtract, operand }];
            return Ok(term(Term::Chain { first: term(Term::Number(0.0)), rest }));
        }
        self.rest = self.rest.trim_start();
        if let Some(number) = self.number() {
            return Ok(term(Term::Number(number)));
        }
        let before = self.rest;
        let mut name = self.take_while(is_name_char);
        // A slash divides, unless it is part of a qualified name.
        while self.rest.starts_with('/')
            && self.groups.iter().any(|group| group.name.starts_with(&before[..=name.len()]))
        {
            self.eat("/");
            self.take_while(is_name_char);
            name = &before[..before.len() - self.rest.len()];
        }
        if self.rest.starts_with(['.', '[']) || self.rest.starts_with("*.") {
            return self.measure(name, arity);
        } else if name.is_empty() {
            self.rest = before;
            return Err(self.unexpected("a number or a measure"));
        } else if self.eat("(") {
            return self.nested(|inner| inner.call(name));
        } else if name == Expression::STOP_TIME {
            return Ok(term(Term::StopTime));
        }
        let Some(node) = self.measure_table.and_then(|measure_table| measure_table.get(name))
        else {
            let known =
                self.measure_table.map(DocumentNode::entries).transpose()?.into_iter().flatten();
            let message = format!("the composite has no measure `{name}`");
            if self.measure_table.is_none() {
                let help = "a federate's is written like `shop.cost`, and `[measure]` names others";
                return Err(Error::new(message, help));
            }
            let error = Error::unknown(
                message,
                name,
                "those under `[measure]`",
                known.map(|(name, _)| &**name),
            );
            return Err(error.add_help("a federate's is written like `shop.cost`"));
        };
        let rest = &node.as_written();
        self.nested(|outer| {
            Parser { rest, ..*outer }.parse_all().map_err(|error| error.at(&node.location))
        })
    }

    fn call(&mut self, name: &str) -> Result<Expression, Error> {
        let Some(&(_, function)) = FUNCTIONS.iter().find(|(known, _)| *known == name) else {
            let known = FUNCTIONS.map(|(name, ..)| name);
            return Err(Error::unknown(
                format!("there is no function `{name}`"),
                name,
                "those",
                known,
            ));
        };
        let takes_many = function.arity() == Arity::Many;
        let mut arguments = Vec::new();
        loop {
            // Only a measure that is a whole argument may stand for many values.
            let argument = self.rest.split([',', ')']).next().unwrap_or_default().trim();
            let mut trial = Parser { rest: argument, ..*self };
            let many = (takes_many && !argument.contains('('))
                .then(|| trial.operand(Arity::Many).ok())
                .flatten();
            arguments.push(match many.filter(|_| trial.rest.is_empty()) {
                Some(_) => self.operand(Arity::Many)?,
                None => self.chain(0)?,
            });
            if !(takes_many && self.eat(",")) {
                return self.close(term(Term::Call(function, arguments)));
            }
        }
    }

    fn bracketed(&mut self) -> &'a str {
        let end = self.rest.starts_with('[').then(|| self.rest.find(']')).flatten();
        let inside;
        (inside, self.rest) = self.rest.split_at(end.map_or(0, |end| end + 1));
        inside
    }

    fn measure(&mut self, name: &str, arity: Arity) -> Result<Expression, Error> {
        let is_pattern = self.rest.starts_with('*') && self.eat("*");
        let federate = format!("{name}{}", self.bracketed());
        if !self.eat(".") {
            return Err(self.unexpected("`.` and a measure"));
        }
        let measure = self.take_while(is_name_char);
        let label = self.bracketed();
        let members = match is_pattern {
            true => Vec::from_iter(
                self.groups.iter().filter(|g| g.name.starts_with(name)).map(|g| (g, g.ids.clone())),
            ),
            false => vec![federates::find_members(&federate, self.groups)?],
        };
        let declared = |group: &'a FederateGroup| {
            group.descriptor.measures.iter().map(|measure| &*measure.name)
        };
        let with_measure =
            members.iter().filter(|(group, _)| declared(group).any(|name| name == measure));
        let ids = Vec::from_iter(with_measure.flat_map(|(_, ids)| ids.clone().map(FederateId)));
        let subject = format!("{federate}{}", if is_pattern { "*" } else { "" });
        if members.is_empty() {
            return Err(federates::unknown(&subject, self.groups.iter().map(|group| &*group.name)));
        } else if ids.is_empty() {
            let known = std::collections::BTreeSet::from_iter(
                members.iter().flat_map(|(group, _)| declared(group)),
            );
            let is_difference = known.iter().any(|known| measure.starts_with(&format!("{known}-")));
            let error = Error::unknown(
                format!("`{subject}` has no measure `{measure}`"),
                measure,
                "its measures",
                known,
            );
            return Err(if is_difference {
                error.add_help("a minus sign needs a space before it")
            } else {
                error
            });
        } else if arity == Arity::One && (is_pattern || members[0].0.has_count && federate == name)
        {
            let help = format!("write `sum({subject}.{measure})`, or use `mean`, `min` or `max`");
            return Err(Error::new(format!("`{subject}` stands for several federates"), help));
        }
        Ok(term(Term::Measure { name: format!("{measure}{label}"), federates: ids }))
    }
}
