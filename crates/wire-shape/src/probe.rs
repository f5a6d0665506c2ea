//! A deserializer that makes up values, and notes what it was asked for.

use std::any::type_name;
use std::collections::{BTreeMap, BTreeSet};

use serde::de::value::Error;
use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, Error as _, IntoDeserializer, MapAccess, SeqAccess,
    VariantAccess, Visitor,
};

type Names = &'static [&'static str];

/// What has been seen so far.
#[derive(Default)]
pub struct Types {
    pub lines: BTreeSet<String>,
    /// For each enum, how often it was met and how many variants it has. They are given in turn.
    enums: BTreeMap<&'static str, (usize, usize)>,
}

impl Types {
    pub fn has_all_variants(&self) -> bool {
        self.enums.values().all(|(met, variants)| met >= variants)
    }
}

/// Gives one value, and adds its type to `found`.
pub struct Probe<'a> {
    pub types: &'a mut Types,
    pub found: &'a mut Vec<String>,
}

/// The values within another.
struct Parts<'a> {
    types: &'a mut Types,
    found: Vec<String>,
    left: usize,
    variant: u32,
}

/// Without paths, so that moving a type changes nothing.
fn short_name<T>() -> String {
    let mut name = String::new();
    for piece in type_name::<T>().split("::") {
        name.truncate(
            name.trim_end_matches(|c: char| c.is_alphanumeric() || c == '_')
                .len(),
        );
        name.push_str(piece);
    }
    name
}

impl Parts<'_> {
    fn probe(&mut self) -> Probe<'_> {
        Probe {
            types: self.types,
            found: &mut self.found,
        }
    }

    fn name_fields(&mut self, fields: Names) {
        for (found, field) in self.found.iter_mut().zip(fields) {
            *found = format!("{field}: {found}");
        }
    }
}

impl Probe<'_> {
    /// Lets `visit` take `count` values, and has `describe` name the whole.
    fn of_parts<T>(
        self,
        count: usize,
        visit: impl FnOnce(&mut Parts<'_>) -> Result<T, Error>,
        describe: impl FnOnce(Vec<String>, &mut Types) -> String,
    ) -> Result<T, Error> {
        let mut parts = Parts {
            types: self.types,
            found: Vec::new(),
            left: count,
            variant: 0,
        };
        let value = visit(&mut parts)?;
        self.found.push(describe(parts.found, parts.types));
        Ok(value)
    }

    /// The same for a type that gets a line of its own, with `label` after its name.
    fn named<T>(
        self,
        label: &str,
        count: usize,
        visit: impl FnOnce(&mut Parts<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.of_parts(count, visit, |parts, types| {
            let name = short_name::<T>();
            (types.lines).insert(format!("{name}{label}({})", parts.join(", ")));
            name
        })
    }
}

macro_rules! plain {
    ($($method:ident $name:literal $visit:ident($($value:expr)?);)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            self.found.push($name.into());
            visitor.$visit($($value)?)
        }
    )*};
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = Error;

    plain! {
        deserialize_bool "bool" visit_bool(true);
        deserialize_u8 "u8" visit_u8(1);
        deserialize_u16 "u16" visit_u16(1);
        deserialize_u32 "u32" visit_u32(1);
        deserialize_u64 "u64" visit_u64(1);
        deserialize_u128 "u128" visit_u128(1);
        deserialize_i32 "i32" visit_i32(1);
        deserialize_i64 "i64" visit_i64(1);
        deserialize_f32 "f32" visit_f32(1.0);
        deserialize_f64 "f64" visit_f64(1.0);
        deserialize_str "text" visit_str("a");
        deserialize_string "text" visit_str("a");
        deserialize_bytes "[u8]" visit_bytes(&[]);
        deserialize_byte_buf "[u8]" visit_bytes(&[]);
        deserialize_unit "()" visit_unit();
    }

    serde::forward_to_deserialize_any!(i8 i16 char unit_struct identifier ignored_any);

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        let name = type_name::<V::Value>();
        Err(Error::custom(format!("the probe cannot make a {name}")))
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let visit = |parts: &mut Parts<'_>| visitor.visit_some(parts.probe());
        self.of_parts(1, visit, |parts, _| format!("{}?", parts.concat()))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let visit = |parts: &mut Parts<'_>| visitor.visit_seq(parts);
        self.of_parts(1, visit, |parts, _| format!("[{}]", parts.concat()))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let visit = |parts: &mut Parts<'_>| visitor.visit_map(parts);
        self.of_parts(1, visit, |parts, _| format!("{{{}}}", parts.join(": ")))
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        count: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        let visit = |parts: &mut Parts<'_>| visitor.visit_seq(parts);
        self.of_parts(count, visit, |parts, _| format!("({})", parts.join(", ")))
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.named("", 1, |parts| visitor.visit_newtype_struct(parts.probe()))
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        count: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.named("", count, |parts| visitor.visit_seq(parts))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.named("", 0, |parts| parts.struct_variant(fields, visitor))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: Names,
        visitor: V,
    ) -> Result<V::Value, Error> {
        let known = self.types.enums.entry(type_name::<V::Value>());
        let (met, count) = known.or_insert((0, variants.len()));
        let variant = *met % *count;
        *met += 1;
        self.named(
            &format!(" {variant:02} {}", variants[variant]),
            0,
            |parts| {
                parts.variant = variant as u32;
                visitor.visit_enum(parts)
            },
        )
    }
}

impl<'de> SeqAccess<'de> for Parts<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let Some(left) = self.left.checked_sub(1) else {
            return Ok(None);
        };
        self.left = left;
        seed.deserialize(self.probe()).map(Some)
    }
}

impl<'de> MapAccess<'de> for Parts<'_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        self.next_element_seed(seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        seed.deserialize(self.probe())
    }
}

impl<'de> EnumAccess<'de> for &mut Parts<'_> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), Error> {
        Ok((
            seed.deserialize(IntoDeserializer::<Error>::into_deserializer(self.variant))?,
            self,
        ))
    }
}

impl<'de> VariantAccess<'de> for &mut Parts<'_> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        seed.deserialize(self.probe())
    }

    fn tuple_variant<V: Visitor<'de>>(self, count: usize, visitor: V) -> Result<V::Value, Error> {
        self.left = count;
        visitor.visit_seq(self)
    }

    fn struct_variant<V: Visitor<'de>>(self, fields: Names, visitor: V) -> Result<V::Value, Error> {
        let value = (&mut *self).tuple_variant(fields.len(), visitor)?;
        self.name_fields(fields);
        Ok(value)
    }
}
