//! Typed access to TOML values that remembers where each one stands.

use std::ops::RangeInclusive;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::contents::Given;
use crate::error::quoted;
use crate::name;
use crate::problem::{Problem, Problems, Span};

/// A value, with the key under which it was found.
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    key: &'static str,
    value: &'a Spanned<DeValue<'a>>,
}

/// A table whose unknown keys have been reported.
pub(crate) struct Table<'a> {
    what: &'static str,
    entries: &'a DeTable<'a>,
    /// The keys that unknown ones seem to stand for. Their absence is no second mistake.
    misspelt: Vec<&'static str>,
    pub span: Span,
}

pub(crate) type Keys = &'static [&'static str];

impl<'a> Table<'a> {
    pub fn new(
        what: &'static str,
        entries: &'a DeTable<'a>,
        span: Span,
        keys: Keys,
        problems: &mut Problems,
    ) -> Self {
        let mut misspelt = Vec::new();
        for key in entries.keys() {
            let word = key.get_ref().as_ref();
            if !keys.contains(&word) && !problems.is_full() {
                let meant = name::nearest(word, keys.iter().copied());
                problems.add(unknown_key(what, word, &key.span(), meant, keys));
                misspelt.extend(meant);
            }
        }
        Self {
            what,
            entries,
            misspelt,
            span,
        }
    }

    pub fn get(&self, key: &'static str) -> Given<Value<'a>> {
        match self.entries.get(key) {
            Some(value) => Given::Value(Value { key, value }),
            None if self.misspelt.contains(&key) => Given::Faulty,
            None => Given::Absent,
        }
    }

    pub fn require(&self, key: &'static str, example: &str) -> Result<Value<'a>, Problems> {
        match self.get(key) {
            Given::Value(value) => Ok(value),
            Given::Faulty => Err(Problems::default()),
            Given::Absent => Err(Problem::new(format!("this {} has no `{key}`", self.what))
                .at(&self.span, format!("needs `{key}`"))
                .help(format!("add a key such as `{key} = {example}`"))
                .into()),
        }
    }

    /// Reads a key that may be absent.
    pub fn optional<T, E: Into<Problems>>(
        &self,
        key: &'static str,
        problems: &mut Problems,
        read: impl FnOnce(Value<'a>) -> Result<T, E>,
    ) -> Given<T> {
        match self.get(key) {
            Given::Value(value) => (problems.keep(read(value))).map_or(Given::Faulty, Given::Value),
            Given::Faulty => Given::Faulty,
            Given::Absent => Given::Absent,
        }
    }

    /// The tables of `[[key]]`, each of which may have `keys`.
    pub fn tables(
        &self,
        key: &'static str,
        keys: Keys,
        problems: &mut Problems,
    ) -> Given<Vec<Self>> {
        let mut unknown_keys = Problems::default();
        let tables = self.optional(key, problems, |value| {
            let help = format!("begin each {key} with `[[{key}]]`, in double brackets");
            let items = value.list().map_err(|problem| problem.help(help))?;
            Problems::gather(items.iter().map(|item| item.table(keys, &mut unknown_keys)))
        });
        problems.add(unknown_keys);
        tables
    }
}

fn unknown_key(what: &str, key: &str, span: &Span, meant: Option<&str>, keys: Keys) -> Problem {
    let help = if matches!(key, "seed" | "node" | "link" | "cycle" | "defaults") {
        format!("a key belongs to the table above it: move `{key} = …` to the top of the file")
    } else if let Some(meant) = meant {
        format!("did you mean `{meant}`?")
    } else {
        format!("the keys here are `{}`", keys.join("`, `"))
    };
    Problem::new(format!("unknown key {} in this {what}", quoted(key)))
        .at(span, "unknown key")
        .help(help)
}

impl<'a> Value<'a> {
    pub fn span(self) -> Span {
        self.value.span()
    }

    pub fn table(self, keys: Keys, problems: &mut Problems) -> Result<Table<'a>, Problem> {
        let entries = self.value.get_ref().as_table();
        let entries = entries.ok_or_else(|| self.wrong_type("a table of keys"))?;
        let what = if self.key == "defaults" {
            "table of defaults"
        } else {
            self.key
        };
        Ok(Table::new(what, entries, self.span(), keys, problems))
    }

    pub fn list(self) -> Result<Vec<Self>, Problem> {
        let items = self.value.get_ref().as_array();
        let items = items.ok_or_else(|| self.wrong_type("a list"))?;
        Ok(items.iter().map(|value| Self { value, ..self }).collect())
    }

    pub fn text(self) -> Result<&'a str, Problem> {
        let text = self.value.get_ref().as_str();
        text.ok_or_else(|| self.wrong_type("text in quotes"))
    }

    pub fn flag(self) -> Result<bool, Problem> {
        let flag = self.value.get_ref().as_bool();
        flag.ok_or_else(|| self.wrong_type("true or false"))
    }

    pub fn count(self, range: RangeInclusive<usize>) -> Result<usize, Problem> {
        let integer = self.value.get_ref().as_integer();
        let integer = integer.ok_or_else(|| self.wrong_type("a whole number"))?;
        let count = usize::from_str_radix(integer.as_str(), integer.radix()).ok();
        count
            .filter(|count| range.contains(count))
            .ok_or_else(|| self.out_of_range(&format!("from {} to {}", range.start(), range.end())))
    }

    /// An integer or a float. One that does not fit is not a number.
    pub fn number(self) -> Result<f64, Problem> {
        match self.value.get_ref() {
            DeValue::Float(float) => Ok(float.as_str().parse().unwrap_or(f64::NAN)),
            DeValue::Integer(integer) => Ok(i64::from_str_radix(integer.as_str(), integer.radix())
                .map_or(f64::NAN, |integer| integer as f64)),
            _ => Err(self.wrong_type("a number")),
        }
    }

    pub fn out_of_range(self, range: &str) -> Problem {
        Problem::new(format!("`{}` must be {range}", self.key)).at(&self.span(), "out of range")
    }

    fn wrong_type(self, expected: &str) -> Problem {
        let value = self.value.get_ref();
        let found = match value {
            DeValue::String(_) => "text",
            DeValue::Integer(_) => "a whole number",
            DeValue::Float(_) => "a decimal number",
            DeValue::Boolean(_) => "true or false",
            DeValue::Datetime(_) => "a date",
            DeValue::Array(_) => "a list",
            DeValue::Table(_) => "a table",
        };
        let problem = Problem::new(format!("`{}` takes {expected} here, not {found}", self.key))
            .at(&self.span(), format!("expected {expected}"));
        let needless_quotes =
            |text: &str| text.parse::<f64>().is_ok() || text.parse::<bool>().is_ok();
        if value.as_str().is_some_and(needless_quotes) {
            problem.help("remove the quotes")
        } else {
            problem
        }
    }
}
