//! Arithmetic expressions in the parameters, with their gradients.

use std::cell::RefCell;

use indexmap::IndexSet;

use super::wide::Wide;
use super::{NESTING_LIMIT, shorten, unexpected};
use crate::DrnFault;

/// An expression as a list of operations, each after its operands.
#[derive(Debug, Clone)]
pub(super) struct Expression(Vec<Node>);

#[derive(Debug, Clone, Copy)]
enum Node {
    Constant(Wide),
    Parameter(usize),
    /// The right operand is the node just before, and the left one has this index.
    Binary(Operator, usize),
}

#[derive(Debug, Clone, Copy)]
enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
}

impl Operator {
    #[inline]
    fn apply(self, left: Wide, right: Wide) -> Wide {
        match self {
            Self::Add => left + right,
            Self::Subtract => left + -right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            Self::Power => left.pow(right),
        }
    }
}

thread_local! {
    /// Each node's value, and the derivative of the whole by it.
    static TAPE: RefCell<Vec<(Wide, Wide)>> = const { RefCell::new(Vec::new()) };
}

impl Expression {
    /// Reads `text`. Powers bind tightest and to the right, and then come signs.
    pub fn parse(text: &str, parameters: &IndexSet<String>) -> Result<Self, DrnFault> {
        let mut parser = Parser { rest: text, parameters, nodes: Vec::new() };
        parser.sum(0)?;
        match parser.rest.trim_start() {
            "" => Ok(Self(parser.nodes)),
            rest => Err(unexpected("an operator or the end of the value", rest)),
        }
    }

    /// The value, if it does not depend on the parameters.
    pub fn constant(&self) -> Option<f64> {
        if let [Node::Constant(value)] = self.0[..] { Some(value.to_f64()) } else { None }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The value where parameter k is `theta(k)`. The gradient goes to `add`, entry by entry.
    pub fn evaluate(&self, theta: impl Fn(usize) -> f64, mut add: impl FnMut(usize, f64)) -> f64 {
        TAPE.with_borrow_mut(|tape| {
            tape.clear();
            for (index, node) in self.0.iter().enumerate() {
                let value = match *node {
                    Node::Constant(value) => value,
                    Node::Parameter(parameter) => theta(parameter).into(),
                    Node::Binary(operator, left) => operator.apply(tape[left].0, tape[index - 1].0),
                };
                tape.push((value, 1.0.into()));
            }
            // Each node has one parent, which comes later, so one sweep back gives all derivatives.
            for (index, node) in self.0.iter().enumerate().rev() {
                let (value, weight) = tape[index];
                match *node {
                    Node::Constant(_) => {}
                    Node::Parameter(parameter) => add(parameter, weight.to_f64()),
                    Node::Binary(operator, at) => {
                        let (left, right) = (tape[at].0, tape[index - 1].0);
                        (tape[at].1, tape[index - 1].1) = match operator {
                            Operator::Add => (weight, weight),
                            Operator::Subtract => (weight, -weight),
                            Operator::Multiply => (weight * right, weight * left),
                            Operator::Divide => (weight / right, -weight * value / right),
                            Operator::Power => {
                                let (by_base, by_power) = power_slopes(left, right, value);
                                (weight * by_base, weight * by_power)
                            }
                        };
                    }
                }
            }
            tape.last().map_or(0.0, |last| last.0.to_f64())
        })
    }
}

/// The derivatives of `value` = `base` ^ `power`, with their limits where a factor is 0.
fn power_slopes(base: Wide, power: Wide, value: Wide) -> (Wide, Wide) {
    let by_base =
        if power.to_f64() == 0.0 { power } else { power * base.pow(power + (-1.0).into()) };
    (by_base, if base.to_f64() == 0.0 { base } else { value * base.to_f64().ln().into() })
}

struct Parser<'a> {
    rest: &'a str,
    parameters: &'a IndexSet<String>,
    nodes: Vec<Node>,
}

type Parsed = Result<(), DrnFault>;

impl Parser<'_> {
    fn eat(&mut self, symbol: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    /// Joins the last node to the operand that `right` reads. Constants are folded.
    fn combine(&mut self, operator: Operator, right: impl FnOnce(&mut Self) -> Parsed) -> Parsed {
        let left = self.nodes.len() - 1;
        right(self)?;
        if let [Node::Constant(first), Node::Constant(second)] = self.nodes[left..] {
            self.nodes.truncate(left);
            self.nodes.push(Node::Constant(operator.apply(first, second)));
        } else {
            self.nodes.push(Node::Binary(operator, left));
        }
        Ok(())
    }

    /// Operands that are joined, from the left, by any of `operators`.
    fn series(
        &mut self,
        operators: [(char, Operator); 2],
        operand: impl Fn(&mut Self) -> Parsed,
    ) -> Parsed {
        operand(self)?;
        while let Some((_, operator)) = operators.into_iter().find(|entry| self.eat(entry.0)) {
            self.combine(operator, &operand)?;
        }
        Ok(())
    }

    fn sum(&mut self, depth: usize) -> Parsed {
        self.series([('+', Operator::Add), ('-', Operator::Subtract)], |parser| {
            parser.series([('*', Operator::Multiply), ('/', Operator::Divide)], |p| p.factor(depth))
        })
    }

    fn factor(&mut self, depth: usize) -> Parsed {
        if depth > NESTING_LIMIT {
            return Err(DrnFault::Limit { what: "levels of nesting", limit: NESTING_LIMIT });
        }
        if self.eat('-') {
            self.nodes.push(Node::Constant(0.0.into()));
            return self.combine(Operator::Subtract, |parser| parser.factor(depth + 1));
        }
        if self.eat('+') {
            return self.factor(depth + 1);
        }
        if self.eat('(') {
            self.sum(depth + 1)?;
            if !self.eat(')') {
                return Err(unexpected("an operator or `)`", self.rest));
            }
        } else {
            self.atom()?;
        }
        if self.eat('^') {
            self.combine(Operator::Power, |parser| parser.factor(depth + 1))
        } else {
            Ok(())
        }
    }

    fn atom(&mut self) -> Parsed {
        let numeric = self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.');
        let mut before = ' ';
        let end = self.rest.find(|c: char| {
            let exponent_sign = numeric && matches!(c, '+' | '-') && matches!(before, 'e' | 'E');
            before = c;
            !(c.is_alphanumeric() || c == '_' || c == '.' || exponent_sign)
        });
        let (word, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.nodes.push(match word {
            "" if rest.starts_with('$') => {
                return Err(unexpected("a placeholder to stand alone", rest));
            }
            "" if rest.starts_with('[') => {
                let supported = "numbers and expressions";
                return Err(DrnFault::Unsupported {
                    what: "interval",
                    found: shorten(rest),
                    supported,
                });
            }
            "" => return Err(unexpected("a number, a parameter or `(`", rest)),
            _ if numeric => {
                Node::Constant(Wide::parse(word).ok_or_else(|| unexpected("a number", word))?)
            }
            _ => {
                Node::Parameter(self.parameters.get_index_of(word).ok_or_else(|| {
                    DrnFault::Undeclared { what: "parameter", name: shorten(word) }
                })?)
            }
        });
        self.rest = rest;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    fn at(text: &str, x: f64) -> (f64, f64) {
        let expression = Expression::parse(text, &IndexSet::from(["x".to_owned()])).unwrap();
        let mut slope = 0.0;
        (expression.evaluate(|_| x, |_, part| slope += part), slope)
    }

    #[test]
    fn operators_bind_as_in_mathematics() {
        assert_eq!(at("2^x^2", 3.0).0, 512.0);
        assert_eq!(at("-x^2", 3.0), (-9.0, -6.0));
        assert_eq!(at("1-x-1", 3.0), (-3.0, -1.0));
        assert_eq!(at("8/x/2", 2.0), (2.0, -1.0));
        assert_eq!(at("(-1 * (x+(-1)))/(1)", 0.25), (0.75, -1.0));
        assert_eq!(at("1e-3-x^-1", 2.0), (1e-3 - 0.5, 0.25));
    }

    #[test]
    fn powers_have_their_slopes_at_zero_too() {
        assert_eq!(at("x^2+x^1+x^0", 0.0), (1.0, 1.0));
        assert_relative_eq!(at("2^x^2", 3.0).1, 512.0 * 2.0_f64.ln() * 6.0, max_relative = 1e-15);
    }

    #[test]
    fn integers_may_have_any_length() {
        let huge = "0".repeat(2000);
        let (value, slope) = at(&format!("(3{huge}*x+1{huge})/(8{huge})"), 2.0);
        assert_relative_eq!(value, 7.0 / 8.0, max_relative = 1e-14);
        assert_relative_eq!(slope, 3.0 / 8.0, max_relative = 1e-14);
        assert_relative_eq!(at("0.0025e-400/1e-402", 0.0).0, 0.25, max_relative = 1e-13);
    }
}
