//! What stands between the brackets of `P` and `R`.

use winnow::stream::Stream;

use super::expression::{cases, sum};
use super::lexer::{Kind, Token};
use super::{Halt, Input, Parsed, accept, advance, ahead, expect, since, unexpected};
use crate::prism::NESTING_LIMIT;
use crate::prism::syntax::{Accumulation, Subject, Window};
use crate::{Error, PrismFault};

pub(super) fn is_temporal(token: &Token) -> bool {
    matches!(token.text(), "F" | "G" | "X" | "U" | "W")
}

/// The places of the temporal operators of the path that `tokens` start with. Those of the queries
/// within it do not count.
fn temporal_operators(tokens: &[Token]) -> Vec<usize> {
    let (mut depth, mut places) = (0, Vec::new());
    for (place, token) in tokens.iter().enumerate() {
        // An `R` is a release after an operand, and otherwise starts a query.
        let follows_operand = || {
            let last = tokens[..place].last();
            last.is_some_and(|last| {
                last.kind != Kind::Symbol && !is_temporal(last) || matches!(last.text(), ")" | "]")
            })
        };
        match token.text() {
            "[" => depth += 1,
            "]" if depth == 0 => break,
            "]" => depth -= 1,
            "R" if depth == 0 && follows_operand() => places.push(place),
            _ if depth == 0 && is_temporal(token) => places.push(place),
            _ => {}
        }
    }
    places
}

/// Whether `tokens` start with a bracket that closes only at the end of the path.
fn is_bracketed(tokens: &[Token]) -> bool {
    let mut depth = 0;
    let close = tokens.iter().position(|token| {
        depth += i32::from(token.text() == "(") - i32::from(token.text() == ")");
        depth <= 0
    });
    let next = close.filter(|_| tokens[0].text() == "(").and_then(|close| tokens.get(close + 1));
    next.is_some_and(|next| matches!(next.text(), "]" | ")" | "{" | "||"))
}

/// Names the true cause where what follows `letter` does not parse because it is a formula of LTL.
pub(super) fn as_ltl(halt: Halt, letter: &str, path: &[Token]) -> Halt {
    let Halt::Mistake(error) = &halt else { return halt };
    let Error::Prism(error) = &**error else { return halt };
    if matches!(error.fault, PrismFault::Unsupported { .. } | PrismFault::Limit { .. }) {
        return halt;
    }
    if path[0].text() == "HOA" {
        return path[0].span.unsupported("an automaton as a path (LTL)").into();
    }
    let (place, what) = match temporal_operators(path)[..] {
        [_, second, ..] => (second, "a path with several temporal operators (LTL)"),
        [only] => {
            let (before, text) = (&path[..only], path[only].text());
            let count = |text| before.iter().filter(|token| token.text() == text).count();
            let leads = count("(") + count("!") == before.len();
            let wraps = |&place: &usize| path[place].text() == "!" || is_bracketed(&path[place..]);
            let wrapping = (0..only).take_while(wraps).filter(|&place| path[place].text() == "(");
            let is_inside = count("(") > count(")") + wrapping.take(NESTING_LIMIT).count();
            let follows_condition = !leads && matches!(text, "F" | "G" | "X");
            match letter {
                "R" | "T" if text != "F" || count("!") > 0 => {
                    (only, "a reward until a path other than `F` is decided (LTL)")
                }
                "P" | "R" | "T" if is_inside || follows_condition => {
                    (only, "a temporal operator inside a condition (LTL)")
                }
                _ => return halt,
            }
        }
        [] => return halt,
    };
    path[place].span.unsupported(what).into()
}

/// Reads with `parser` what stands in the next brackets.
fn bracketed<T>(
    input: &mut Input,
    depth: usize,
    parser: fn(&mut Input, usize) -> Parsed<T>,
) -> Parsed<T> {
    let first = advance(input);
    if depth > NESTING_LIMIT {
        return Err(first.span.limit("levels of nesting", NESTING_LIMIT).into());
    }
    let inside = parser(input, depth + 4)?;
    expect(input, ")")?;
    Ok(inside)
}

pub(super) fn path(input: &mut Input, depth: usize) -> Parsed<Subject> {
    let tokens = input.peek_finish();
    let negations = tokens.iter().take_while(|token| token.text() == "!").count();
    let rest = &tokens[negations..];
    // In `!a U b`, the negation is of `a` alone.
    if negations > 0 && (is_bracketed(rest) || matches!(rest[0].text(), "F" | "G" | "X")) {
        input.next_slice(negations);
        let path = path(input, depth)?;
        return Ok(if negations % 2 == 1 { Subject::Not(Box::new(path)) } else { path });
    }
    if is_bracketed(tokens) {
        return bracketed(input, depth, path);
    }
    if accept(input, "X") {
        return Ok(Subject::Next(cases(input, depth)?));
    }
    if accept(input, "G") {
        let window = window(input, depth)?;
        return Ok(Subject::Always(cases(input, depth)?, window));
    }
    let left = if ahead(input, 0).text() == "F" { None } else { Some(cases(input, depth)?) };
    if let (Some(left), "]") = (&left, ahead(input, 0).text()) {
        return Err(left
            .span
            .unsupported("a path without `F`, `U` or another operator (LTL)")
            .into());
    }
    if left.is_some() && !matches!(ahead(input, 0).text(), "U" | "W" | "R") {
        return Err(unexpected(input, "`U`, or `F` before the target").into());
    }
    let operator = advance(input).text();
    let (window, right) = (window(input, depth)?, cases(input, depth)?);
    Ok(match (operator, left) {
        ("W", Some(left)) => Subject::WeakUntil(left, right, window),
        ("R", Some(left)) => Subject::Release(left, right, window),
        (_, stay) => Subject::Until { stay, target: right, window },
    })
}

fn window(input: &mut Input, depth: usize) -> Parsed<Window> {
    let first = ahead(input, 0);
    match first.text() {
        "{" | "^" => return Err(first.span.unsupported("a bound on a reward along a path").into()),
        "<" | "<=" | ">" | ">=" | "=" | "[" => advance(input),
        _ => return Ok(Window::default()),
    };
    let bound = Some((sum(input, depth)?, matches!(first.text(), "<" | ">")));
    Ok(match first.text() {
        "<" | "<=" => Window { from: None, to: bound },
        ">" | ">=" => Window { from: bound, to: None },
        "=" => Window { from: bound.clone(), to: bound },
        _ => {
            expect(input, ",")?;
            let to = Some((sum(input, depth)?, false));
            expect(input, "]")?;
            Window { from: bound, to }
        }
    })
}

pub(super) fn accumulation(input: &mut Input, depth: usize) -> Parsed<Accumulation> {
    let first = ahead(input, 0);
    let discounted = |input: &mut Input, within| {
        expect(input, "=")?;
        Ok(Accumulation::Discounted(sum(input, depth)?, within))
    };
    if is_bracketed(input.peek_finish()) {
        bracketed(input, depth, accumulation)
    } else if ahead(input, 1).text() == "{" && ahead(input, 2).text() == "discount" {
        // PRISM's form. The others are Storm's.
        if !accept(input, "C") {
            return Err(first.span.unsupported("a discount on any reward but `C`").into());
        }
        input.next_slice(2);
        expect(input, "=")?;
        let discount = sum(input, depth)?;
        expect(input, "}")?;
        match window(input, depth)? {
            Window { from: None, to } => Ok(Accumulation::Discounted(discount, to)),
            _ => Err(since(input, first).unsupported("a cumulative reward from a time on").into()),
        }
    } else if accept(input, "F") {
        if let Window { from: None, to: None } = window(input, depth)? {
            return Ok(Accumulation::Until(cases(input, depth)?));
        }
        Err(since(input, first).unsupported("a reward until a target within a time").into())
    } else if accept(input, "C") {
        match window(input, depth)? {
            Window { from: None, to } if accept(input, "discount") => discounted(input, to),
            Window { from: None, to: None } => Ok(Accumulation::Total),
            Window { from: None, to: Some((time, strict)) } => Ok(Accumulation::UpTo(time, strict)),
            _ => Err(since(input, first).unsupported("a cumulative reward from a time on").into()),
        }
    } else if accept(input, "Cdiscount") || accept(input, "Cdisc") {
        discounted(input, None)
    } else if accept(input, "I") {
        expect(input, "=")?;
        Ok(Accumulation::At(sum(input, depth)?))
    } else if accept(input, "S") || accept(input, "LRA") {
        Ok(Accumulation::Average)
    } else {
        Err(unexpected(input, "`F`, `C`, `C<=`, `Cdiscount=`, `I=` or `S`").into())
    }
}
