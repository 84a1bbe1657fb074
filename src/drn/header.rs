//! The part of a file before `@model`.

use indexmap::IndexSet;

use super::lines::Lines;
use super::{ModelKind, STATE_LIMIT, count, shorten, unexpected};
use crate::{DrnFault, Result};

pub(super) struct Header {
    pub kind: ModelKind,
    pub parameters: IndexSet<String>,
    pub placeholders: Vec<Placeholder>,
    pub rewards: IndexSet<String>,
    /// Where a reward without a name would stand. Storm writes each name and then a space, so
    /// such a reward shows only as one space too many.
    pub unnamed_reward: Option<usize>,
    pub states: usize,
    pub choices: Option<usize>,
}

pub(super) struct Placeholder {
    pub name: String,
    pub text: String,
    pub line: usize,
}

impl Header {
    pub fn read(lines: &mut Lines) -> Result<Self> {
        let (parameters, placeholders, rewards) = Default::default();
        let mut header = Self {
            kind: ModelKind::Dtmc,
            parameters,
            placeholders,
            rewards,
            unnamed_reward: None,
            states: 0,
            choices: None,
        };
        let mut seen = Vec::new();
        while lines.advance()? {
            let line = lines.text().to_owned();
            let (keyword, argument) = line.split_once(':').unwrap_or((&line, ""));
            let (keyword, argument) = (keyword.trim_end(), argument.trim());
            if seen.iter().any(|earlier| earlier == keyword) {
                return Err(
                    lines.refuse(DrnFault::Repeated { what: "section", name: shorten(keyword) })
                );
            }
            seen.push(keyword.to_owned());
            match (keyword, argument) {
                ("@type", _) => {
                    header.kind = kind(argument).map_err(|fault| lines.refuse(fault))?
                }
                ("@value_type", "double" | "rational" | "parametric") => {}
                ("@value_type", _) => {
                    let (found, supported) = (shorten(argument), "double, rational and parametric");
                    return Err(lines.refuse(DrnFault::Unsupported {
                        what: "value type",
                        found,
                        supported,
                    }));
                }
                ("@parameters", "") => header.parameters = names(lines, "parameter")?,
                ("@reward_models", "") => {
                    header.rewards = names(lines, "reward")?;
                    header.unnamed_reward =
                        lines.untrimmed().split_terminator(' ').position(str::is_empty);
                }
                ("@placeholders", "") => header.placeholders = placeholders_of(lines)?,
                ("@nr_states", "") => {
                    header.states = number(lines, "the number of states")?;
                    if header.states > STATE_LIMIT {
                        return Err(
                            lines.refuse(DrnFault::Limit { what: "states", limit: STATE_LIMIT })
                        );
                    }
                }
                ("@nr_choices", "") => {
                    header.choices = Some(number(lines, "the number of choices")?)
                }
                ("@model", "") => {
                    let needed = [("@type", "`@type` first"), ("@nr_states", "`@nr_states` first")];
                    return match needed
                        .iter()
                        .find(|entry| !seen.iter().any(|seen| seen == entry.0))
                    {
                        Some((_, expected)) => Err(lines.refuse(unexpected(expected, keyword))),
                        None => Ok(header),
                    };
                }
                _ => {
                    return Err(
                        lines.refuse(unexpected("a section such as `@type` or `@model`", &line))
                    );
                }
            }
        }
        Err(lines.refuse(DrnFault::CutShort { expected: "`@model`" }))
    }
}

fn kind(name: &str) -> Result<ModelKind, DrnFault> {
    match name.to_ascii_uppercase().as_str() {
        "DTMC" => Ok(ModelKind::Dtmc),
        "CTMC" => Ok(ModelKind::Ctmc),
        "MDP" => Ok(ModelKind::Mdp),
        "POMDP" => Ok(ModelKind::Pomdp),
        _ => Err(DrnFault::Unsupported {
            what: "model type",
            found: shorten(name),
            supported: "DTMC, CTMC, MDP and POMDP",
        }),
    }
}

/// Moves to the next line, if that still belongs to the current section.
fn continues(lines: &mut Lines) -> Result<bool> {
    let found = lines.advance()?;
    if found && lines.text().starts_with('@') {
        lines.hold();
        return Ok(false);
    }
    Ok(found)
}

fn names(lines: &mut Lines, what: &'static str) -> Result<IndexSet<String>> {
    let mut names = IndexSet::new();
    if continues(lines)? {
        for name in lines.text().split_whitespace() {
            if !names.insert(name.to_owned()) {
                return Err(lines.refuse(DrnFault::Repeated { what, name: shorten(name) }));
            }
        }
    }
    Ok(names)
}

fn placeholders_of(lines: &mut Lines) -> Result<Vec<Placeholder>> {
    let mut placeholders = Vec::new();
    while continues(lines)? {
        let parts = lines.text().split_once(':').filter(|(name, _)| name.starts_with('$'));
        let (name, text) =
            parts.ok_or_else(|| lines.refuse(unexpected("`$NAME : VALUE`", lines.text())))?;
        placeholders.push(Placeholder {
            name: name.trim().into(),
            text: text.trim().into(),
            line: lines.number,
        });
    }
    Ok(placeholders)
}

fn number(lines: &mut Lines, expected: &'static str) -> Result<usize> {
    if !lines.advance()? {
        return Err(lines.refuse(DrnFault::CutShort { expected }));
    }
    count(lines.text(), expected).map_err(|fault| lines.refuse(fault))
}
