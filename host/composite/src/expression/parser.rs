//! Reads an expression, and checks its names against the composite.

use std::cell::Cell;

use hermis_topology::FederateId;

use super::{Expression, Function, Operator, Term};
use crate::Error;
use crate::document::Node;
use crate::federates::{self, Group};

/// How deep brackets and named measures may go, and how many terms they may come to.
const MAX_DEPTH: usize = 32;
const MAX_TERMS: usize = 100_000;

/// By rank, the loosest first. A longer sign comes before one that it begins with.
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
const COMPARISON: usize = 2;

/// Each with whether it takes many values.
const FUNCTIONS: [(&str, Function, bool); 8] = [
    ("sum", Function::Sum, true),
    ("mean", Function::Mean, true),
    ("min", Function::Min, true),
    ("max", Function::Max, true),
    ("count", Function::Count, true),
    ("abs", Function::Abs, false),
    ("sqrt", Function::Sqrt, false),
    ("not", Function::Not, false),
];

pub(crate) struct Parser<'a> {
    groups: &'a [Group],
    /// The table `[measure]`.
    named: Option<&'a Node>,
    rest: &'a str,
    depth: usize,
    terms: &'a Cell<usize>,
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '-' || c == '_'
}

fn term(term: Term) -> Expression {
    Expression(term.into())
}

impl<'a> Parser<'a> {
    pub(crate) fn read(
        text: &str,
        groups: &[Group],
        named: Option<&Node>,
    ) -> Result<Expression, Error> {
        Parser { groups, named, rest: text, depth: 0, terms: &Cell::new(0) }.whole()
    }

    fn whole(mut self) -> Result<Expression, Error> {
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

    fn eat(&mut self, sign: &str) -> bool {
        let rest = self.rest.trim_start().strip_prefix(sign);
        let rest = rest
            .filter(|rest| !(sign.ends_with(char::is_alphabetic) && rest.starts_with(is_in_name)));
        rest.inspect(|rest| self.rest = rest).is_some()
    }

    fn take_while(&mut self, keep: impl Fn(char) -> bool) -> &'a str {
        let taken;
        (taken, self.rest) =
            self.rest.split_at(self.rest.find(|c| !keep(c)).unwrap_or(self.rest.len()));
        taken
    }

    fn chain(&mut self, rank: usize) -> Result<Expression, Error> {
        let Some(operators) = OPERATORS.get(rank) else { return self.operand(false) };
        let (first, mut rest) = (self.chain(rank + 1)?, Vec::new());
        while let Some((_, operator)) = operators.iter().find(|(sign, _)| self.eat(sign)) {
            rest.push((*operator, self.chain(rank + 1)?));
        }
        if rank == COMPARISON && rest.len() > 1 {
            return Err(Error::new("comparisons cannot be chained", "join them with `and`"));
        }
        Ok(if rest.is_empty() { first } else { term(Term::Chain(first, rest)) })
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

    /// A federate's name may begin with a digit, so a number must end where a name would not.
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

    fn operand(&mut self, may_be_many: bool) -> Result<Expression, Error> {
        if self.terms.replace(self.terms.get() + 1) > MAX_TERMS {
            return Err(Error::new("this expression is too long", "use `sum` over a group"));
        } else if self.eat("(") {
            return self.nested(|inner| inner.chain(0)).and_then(|inner| self.close(inner));
        } else if self.eat("-") {
            let negated = vec![(Operator::Subtract, self.nested(|inner| inner.operand(false))?)];
            return Ok(term(Term::Chain(term(Term::Number(0.0)), negated)));
        }
        self.rest = self.rest.trim_start();
        if let Some(number) = self.number() {
            return Ok(term(Term::Number(number)));
        }
        let (before, mut name) = (self.rest, self.take_while(is_in_name));
        // A slash divides, unless it is part of a qualified name.
        while self.rest.starts_with('/')
            && self.groups.iter().any(|group| group.name.starts_with(&before[..=name.len()]))
        {
            self.eat("/");
            self.take_while(is_in_name);
            name = &before[..before.len() - self.rest.len()];
        }
        if self.rest.starts_with(['.', '[']) || self.rest.starts_with("*.") {
            return self.measure(name, may_be_many);
        } else if name.is_empty() {
            self.rest = before;
            return Err(self.unexpected("a number or a measure"));
        } else if self.eat("(") {
            return self.nested(|inner| inner.call(name));
        } else if name == Expression::STOP_TIME {
            return Ok(term(Term::StopTime));
        }
        let Some(node) = self.named.and_then(|named| named.get(name)) else {
            let known = self.named.map(Node::entries).transpose()?.into_iter().flatten();
            let message = format!("the composite has no measure `{name}`");
            if self.named.is_none() {
                let help = "a federate's is written like `shop.cost`, and `[measure]` names others";
                return Err(Error::new(message, help));
            }
            let error = Error::unknown(
                message,
                name,
                "those under `[measure]`",
                known.map(|(name, _)| &**name),
            );
            return Err(error.advise("a federate's is written like `shop.cost`"));
        };
        let rest = &node.as_written();
        self.nested(|outer| {
            Parser { rest, ..*outer }.whole().map_err(|error| error.at(&node.place))
        })
    }

    fn call(&mut self, name: &str) -> Result<Expression, Error> {
        let Some(&(_, function, takes_many)) = FUNCTIONS.iter().find(|known| known.0 == name)
        else {
            let known = FUNCTIONS.map(|(name, ..)| name);
            return Err(Error::unknown(
                format!("there is no function `{name}`"),
                name,
                "those",
                known,
            ));
        };
        let mut arguments = Vec::new();
        loop {
            // Only a measure that is a whole argument may stand for many.
            let whole = self.rest.split([',', ')']).next().unwrap_or_default().trim();
            let mut alone = Parser { rest: whole, ..*self };
            let many =
                (takes_many && !whole.contains('(')).then(|| alone.operand(true).ok()).flatten();
            arguments.push(match many.filter(|_| alone.rest.is_empty()) {
                Some(_) => self.operand(true)?,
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

    fn measure(&mut self, name: &str, may_be_many: bool) -> Result<Expression, Error> {
        let is_pattern = self.rest.starts_with('*') && self.eat("*");
        let federate = format!("{name}{}", self.bracketed());
        if !self.eat(".") {
            return Err(self.unexpected("`.` and a measure"));
        }
        let (measure, label) = (self.take_while(is_in_name), self.bracketed());
        let members = match is_pattern {
            true => Vec::from_iter(
                self.groups.iter().filter(|g| g.name.starts_with(name)).map(|g| (g, g.ids.clone())),
            ),
            false => vec![federates::members(&federate, self.groups)?],
        };
        let declared =
            |group: &'a Group| group.descriptor.measures.iter().map(|measure| &*measure.name);
        let having =
            members.iter().filter(|(group, _)| declared(group).any(|name| name == measure));
        let ids = Vec::from_iter(having.flat_map(|(_, ids)| ids.clone().map(FederateId)));
        let whose = format!("{federate}{}", if is_pattern { "*" } else { "" });
        if members.is_empty() {
            return Err(federates::unknown(&whose, self.groups.iter().map(|group| &*group.name)));
        } else if ids.is_empty() {
            let known = std::collections::BTreeSet::from_iter(
                members.iter().flat_map(|(group, _)| declared(group)),
            );
            let is_difference = known.iter().any(|known| measure.starts_with(&format!("{known}-")));
            let error = Error::unknown(
                format!("`{whose}` has no measure `{measure}`"),
                measure,
                "its measures",
                known,
            );
            return Err(if is_difference {
                error.advise("a minus sign needs a space before it")
            } else {
                error
            });
        } else if !may_be_many && (is_pattern || members[0].0.counted && federate == name) {
            let help = format!("write `sum({whose}.{measure})`, or use `mean`, `min` or `max`");
            return Err(Error::new(format!("`{whose}` stands for several federates"), help));
        }
        Ok(term(Term::Measure(format!("{measure}{label}"), ids)))
    }
}
