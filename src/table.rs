//! The general problem: find an object's group by tests whose outcomes stand in a table.

use std::sync::Arc;

use indexmap::IndexSet;
use rustc_hash::FxHashMap;
use unicode_normalization::UnicodeNormalization;

use crate::diagnosis::{Knowledge, Rating, scramble};
use crate::input::{At, Findings, InputError, List, Named, Node, Sheet, Source, keyword, weight};

const NOT_TESTS: [&str; 8] =
    ["group", "prior", "object", "note", "notes", "comment", "comments", "remarks"];

pub struct ObjectTable {
    pub groups: IndexSet<String>,
    pub tests: Vec<Test>,
    /// Group by group.
    objects: Vec<Object>,
    pub group_priors: Vec<f64>,
    pub warnings: Vec<String>,
}

pub struct Test {
    pub name: String,
    pub outcomes: IndexSet<String>,
    /// The first test with the same column.
    twin: usize,
}

struct Object {
    group: usize,
    prior: f64,
    outcomes: Vec<u32>,
    /// The same for objects that no test tells apart.
    pattern: usize,
}

/// The objects that fit the outcomes so far.
#[derive(Clone)]
pub struct ObjectBelief {
    table: Arc<ObjectTable>,
    objects: Vec<u32>,
}

impl ObjectTable {
    pub fn parse(source: &Source) -> Result<Arc<Self>, InputError> {
        let findings = &Findings::new(source);
        findings.finish(Self::read(findings)).map(Arc::new)
    }

    fn read(findings: &Findings) -> Option<Self> {
        let is_fixed = |cell: &str| NOT_TESTS.contains(&keyword(cell).as_str());
        let Sheet { header, rows } = Sheet::parse(findings, is_fixed)?;
        let column = |name: &str| header.iter().position(|cell| keyword(cell) == name);
        let columns: Vec<usize> = (0..header.len()).filter(|&c| !is_fixed(&header[c])).collect();
        let (Some(group), Some(prior), false) =
            (column("group"), column("prior"), columns.is_empty())
        else {
            let message = "a table needs the columns `group` and `prior`, and one for each test";
            return findings.reject(header[0].span, message, "");
        };
        let new_test =
            |&c: &usize| Test { name: header[c].value.clone(), outcomes: IndexSet::new(), twin: 0 };
        let mut tests: Vec<Test> = columns.iter().map(new_test).collect();
        let (mut groups, mut objects) = (IndexSet::new(), Vec::new());
        for row in &rows {
            for &c in columns.iter().chain([&group]).filter(|&&c| row[c].is_empty()) {
                findings.error(
                    row[c].span,
                    format!("`{}` is empty in this row", header[c].value),
                    "",
                );
            }
            let prior = weight(&row[prior]).unwrap_or_else(|message| {
                let (cause, help) = message.rsplit_once('\n').unwrap_or((&message, ""));
                findings.error(row[prior].span, cause, help);
                0.0
            });
            let outcomes = (tests.iter_mut().zip(&columns))
                .map(|(test, &c)| test.outcomes.insert_full(row[c].value.clone()).0 as u32)
                .collect();
            if prior > 0.0 {
                let group = groups.insert_full(row[group].value.clone()).0;
                objects.push(Object { group, prior, outcomes, pattern: 0 });
            }
        }
        let total: f64 = objects.iter().map(|object| object.prior).sum();
        if !total.is_normal() {
            return findings.reject(
                header[prior].span,
                "the priors must add up to a number above 0",
                "",
            );
        }
        for (values, &c) in
            tests.iter().map(|test| &test.outcomes).zip(&columns).chain([(&groups, &group)])
        {
            warn_of_near_twins(values, &header[c], findings);
        }
        objects.iter_mut().for_each(|object| object.prior /= total);
        let mut table =
            Self { groups, tests, objects, group_priors: vec![], warnings: findings.warnings() };
        table.index();
        Some(table)
    }

    fn index(&mut self) {
        self.objects.sort_by_key(|object| object.group);
        self.group_priors = vec![0.0; self.groups.len()];
        let mut patterns = IndexSet::new();
        for object in &mut self.objects {
            self.group_priors[object.group] += object.prior;
            object.pattern = patterns.insert_full(object.outcomes.clone()).0;
        }
        let mut columns = FxHashMap::default();
        for (place, test) in self.tests.iter_mut().enumerate() {
            let column: Vec<u32> =
                self.objects.iter().map(|object| object.outcomes[place]).collect();
            test.twin = *columns.entry(column).or_insert(place);
        }
    }

    pub fn object_count(&self) -> usize {
        self.objects.len()
    }

    /// The sets of groups whose objects give the same outcomes.
    pub fn ambiguity_groups(&self) -> Vec<Vec<usize>> {
        let mut alike = indexmap::IndexMap::<Vec<usize>, Vec<usize>>::new();
        for objects in self.objects.chunk_by(|a, b| a.group == b.group) {
            alike.entry(patterns(objects.iter())).or_default().push(objects[0].group);
        }
        alike.into_values().collect()
    }

    /// Test results as places in this table: `test: outcome` pairs, a list of `{test, outcome}`,
    /// or a CSV with those two columns.
    pub fn read_results(&self, source: &Source) -> Result<Vec<(usize, u32)>, InputError> {
        let findings = &Findings::new(source);
        let result = |(test, outcome): (At<String>, At<String>)| {
            let test =
                findings.find("test", &test, self.tests.iter().map(|test| test.name.as_str()))?;
            let known = self.tests[test].outcomes.iter().map(String::as_str);
            Some((test, findings.find("outcome", &outcome, known)? as u32))
        };
        let results =
            written_results(findings).map(|all| all.into_iter().filter_map(result).collect());
        findings.finish(results)
    }
}

/// Values are compared to the letter, and two that are nearly the same were probably meant to be.
fn warn_of_near_twins(values: &IndexSet<String>, column: &At<String>, findings: &Findings) {
    let mut seen = FxHashMap::default();
    let loosely =
        |value: &str| value.trim_end_matches('.').nfkc().collect::<String>().to_lowercase();
    if let Some((a, b)) =
        values.iter().find_map(|value| Some((seen.insert(loosely(value), value)?, value)))
    {
        findings.warn(
            column.span,
            format!("`{a}` and `{b}` count as different values"),
            "spell them alike if they are the same",
        );
    }
}

fn written_results(findings: &Findings) -> Option<Vec<(At<String>, At<String>)>> {
    #[derive(serde::Deserialize)]
    struct Entry {
        test: At<String>,
        outcome: At<String>,
    }
    if findings.source.is_sheet() {
        let Sheet { header, rows } =
            Sheet::parse(findings, |c| ["test", "outcome"].contains(&&*keyword(c)))?;
        let column = |name: &str| header.iter().position(|cell| keyword(cell) == name);
        let (Some(test), Some(outcome)) = (column("test"), column("outcome")) else {
            return findings.reject(
                header[0].span,
                "the columns `test` and `outcome` are needed",
                "",
            );
        };
        return Some(rows.iter().map(|row| (row[test].clone(), row[outcome].clone())).collect());
    }
    let root = Node::parse(findings)?;
    if root.is_map() {
        return root.read(findings).map(|Named(results)| results);
    }
    let List::<Entry>(entries) = root.read(findings)?;
    Some(entries.into_iter().map(|entry| (entry.test, entry.outcome)).collect())
}

fn patterns<'o>(objects: impl Iterator<Item = &'o Object>) -> Vec<usize> {
    let mut patterns: Vec<usize> = objects.map(|object| object.pattern).collect();
    patterns.sort_unstable();
    patterns.dedup();
    patterns
}

impl ObjectBelief {
    pub fn prior(table: &Arc<ObjectTable>) -> Self {
        Self { table: table.clone(), objects: (0..table.objects.len() as u32).collect() }
    }

    pub fn after(&self, test: usize, outcome: u32) -> Self {
        let fits = |&place: &u32| self.object(place).outcomes[test] == outcome;
        Self {
            table: self.table.clone(),
            objects: self.objects.iter().copied().filter(fits).collect(),
        }
    }

    fn object(&self, place: u32) -> &Object {
        &self.table.objects[place as usize]
    }

    fn by_group(&self) -> impl Iterator<Item = (usize, &[u32])> {
        let groups = self.objects.chunk_by(|a, b| self.object(*a).group == self.object(*b).group);
        groups.map(|objects| (self.object(objects[0]).group, objects))
    }

    fn prior_of(&self, objects: &[u32]) -> f64 {
        objects.iter().map(|&place| self.object(place).prior).sum()
    }
}

impl Knowledge for ObjectBelief {
    fn mass(&self) -> f64 {
        self.by_group().map(|(group, _)| self.table.group_priors[group]).sum()
    }

    fn evidence(&self) -> f64 {
        self.prior_of(&self.objects)
    }

    fn candidate_count(&self) -> usize {
        self.by_group().count()
    }

    fn each_candidate(&self, mut visit: impl FnMut(usize, f64, f64)) {
        let evidence = self.evidence();
        for (group, objects) in self.by_group() {
            visit(group, self.prior_of(objects) / evidence, objects.len() as f64);
        }
    }

    fn case_mass(&self) -> f64 {
        self.objects.iter().map(|&place| self.table.group_priors[self.object(place).group]).sum()
    }

    fn is_exhausted(&self) -> bool {
        let mut all =
            self.by_group().map(|(_, objects)| patterns(objects.iter().map(|&o| self.object(o))));
        let first = all.next();
        all.all(|other| Some(other) == first)
    }

    fn can_be_unsafe(&self) -> bool {
        false
    }

    fn footprint(&self) -> usize {
        size_of_val(&*self.objects)
    }

    fn fingerprint(&self) -> u128 {
        self.objects.iter().map(|&place| scramble(place.into())).fold(0, u128::wrapping_add)
    }

    fn ratings(&self) -> Option<Vec<Rating>> {
        let (mass, evidence) = (self.mass(), self.evidence());
        let rate = |(test, column): (usize, &Test)| {
            // For each outcome: U, E, and the last group counted in U.
            let mut sums = FxHashMap::<u32, (f64, f64, Option<usize>)>::default();
            for object in self.objects.iter().map(|&place| self.object(place)) {
                let (u, e, last) = sums.entry(object.outcomes[test]).or_default();
                if last.replace(object.group) != Some(object.group) {
                    *u += self.table.group_priors[object.group];
                }
                *e += object.prior / evidence;
            }
            let gain = mass - sums.values().map(|(u, e, _)| u * e).sum::<f64>();
            Rating {
                steps: 1,
                work_left: 0.0,
                test,
                gain: if gain > 1e-14 * mass { gain } else { 0.0 },
                overlap: sums.values().map(|(_, e, _)| e * e).sum(),
                informative: sums.len() > 1,
                risk: 0.0,
                safe: true,
                twin: column.twin,
            }
        };
        Some(self.table.tests.iter().enumerate().map(rate).collect())
    }

    fn outcomes(&self, test: usize, most: usize) -> Option<Vec<(u128, Self)>> {
        let outcome = |place: &u32| self.object(*place).outcomes[test];
        let mut sorted = self.objects.clone();
        sorted.sort_by_key(outcome);
        let belief =
            |objects: &[u32]| Self { table: self.table.clone(), objects: objects.to_vec() };
        let alike = sorted.chunk_by(|a, b| outcome(a) == outcome(b));
        let outcomes: Vec<_> =
            alike.map(|objects| (outcome(&objects[0]).into(), belief(objects))).collect();
        (outcomes.len() <= most).then_some(outcomes)
    }

    fn movements(&self, _: Option<usize>, _: usize) -> u32 {
        0
    }
}
