//! The parameters of the softmax policy over a file's actions.

use std::collections::HashMap;

use super::unexpected;
use crate::DrnFault;

/// For each observation so far, the parameter of each of its actions, by name.
#[derive(Default)]
pub(super) struct Logits(HashMap<usize, HashMap<String, usize>>);

impl Logits {
    /// The parameter of each of the `actions` of `state`; none if there is no choice. New ones are
    /// added to `parameters`. States with the same observation share theirs.
    pub fn of(
        &mut self,
        state: usize,
        observation: Option<usize>,
        actions: &[String],
        parameters: &mut Vec<String>,
    ) -> Result<Vec<usize>, DrnFault> {
        let names = if actions.len() > 1 { distinct(actions) } else { Vec::new() };
        let mut declare = |owner: String| {
            let first = parameters.len();
            parameters.extend(names.iter().map(|name| format!("{owner}.{name}")));
            first..parameters.len()
        };
        let Some(observation) = observation else {
            return Ok(declare(format!("s{state}")).collect());
        };
        let shared = (self.0.entry(observation)).or_insert_with(|| {
            names.iter().cloned().zip(declare(format!("o{observation}"))).collect()
        });
        let logits: Option<Vec<usize>> =
            names.iter().map(|name| shared.get(name).copied()).collect();
        let expected = "the same actions as in the other states with this observation";
        logits
            .filter(|logits| logits.len() == shared.len())
            .ok_or_else(|| unexpected(expected, &actions.join(" ")))
    }
}

/// The names, with its place added to each that stands more than once.
fn distinct(actions: &[String]) -> Vec<String> {
    let mut uses = HashMap::<&str, usize>::new();
    actions.iter().for_each(|name| *uses.entry(name).or_default() += 1);
    let name = |(place, name): (usize, &String)| match uses[name.as_str()] {
        1 => name.clone(),
        _ => format!("{name}#{place}"),
    };
    actions.iter().enumerate().map(name).collect()
}
