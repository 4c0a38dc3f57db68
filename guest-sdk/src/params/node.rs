//! The serde deserializer for params, with the rules by which text becomes each type.

use std::borrow::Cow;
use std::str::FromStr;

use serde::de::value::{BorrowedBytesDeserializer, SeqDeserializer};
use serde::de::{
    DeserializeSeed, Deserializer, Error, IntoDeserializer, MapAccess, SeqAccess, Visitor,
};

use super::change::{CHANGE, is_optional_change};
use super::fill::{ANY_ITEM, Fault, FieldTraits, Kind, Notes, Patch, REQUIRED};
use super::tree::Value;
use super::types::UPLOAD;

/// Made-up values that replace an invalid one, so that serde goes on to find other faults. Most types
/// accept one of them. A result that contains one is never returned.
pub(super) const STAND_INS: [&str; 5] = [
    "1",
    "2000-01-01T00:00:00",
    "2000-01-01T00:00:00Z",
    "00000000-0000-0000-0000-000000000000",
    "a@example.com",
];

const MAX_NUMBER_BYTES: usize = 100;

type Result<T> = std::result::Result<T, Fault>;

/// One place in the tree of params, with the notes that earlier attempts made about it.
#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    value: Option<&'a Value>,
    /// Whether the client sent the param, even as a `null` or a blank that leaves `value` empty.
    is_sent: bool,
    stand_in: Option<&'static str>,
    traits: Option<&'a Notes<FieldTraits>>,
    patches: Option<&'a Notes<Patch>>,
}

impl<'a> Node<'a> {
    pub(super) fn new(
        value: Option<&'a Value>,
        traits: Option<&'a Notes<FieldTraits>>,
        patches: Option<&'a Notes<Patch>>,
    ) -> Self {
        let mut node = Self {
            value: value.filter(|value| !matches!(value, Value::Null | Value::NoFile)),
            is_sent: value.is_some_and(|value| !matches!(value, Value::NoFile)),
            stand_in: None,
            traits,
            patches,
        };
        if let Patch::StandIn(n) = node.patch() {
            node.value = None;
            node.stand_in = Some(STAND_INS[n]);
        } else if node.field_traits().blank_is_absent && node.is_blank() {
            node.value = None;
        }
        node
    }

    /// Deserialises this node. If its text is blank and the type refuses it, the fault is `Kind::Blank`,
    /// whatever reason the type gave.
    pub(super) fn read<T>(self, deserialize: impl FnOnce(Self) -> Result<T>) -> Result<T> {
        deserialize(self).map_err(|fault| {
            if fault.path.is_empty() && self.is_blank() {
                Fault { path: Vec::new(), kind: Kind::Blank }
            } else {
                fault
            }
        })
    }

    fn below(self, key: &str, is_item: bool, value: Option<&'a Value>) -> Child<'a> {
        let traits =
            self.traits.and_then(|traits| traits.below.get(if is_item { ANY_ITEM } else { key }));
        let mut node =
            Self::new(value, traits, self.patches.and_then(|patches| patches.below.get(key)));
        node.stand_in = node.stand_in.or(self.stand_in);
        Child { key: key.into(), is_item, node }
    }

    fn field_traits(self) -> FieldTraits {
        self.traits.map(|traits| traits.note).unwrap_or_default()
    }

    fn patch(self) -> Patch {
        self.patches.map(|patches| patches.note).unwrap_or_default()
    }

    /// The node's value, or the last one if its name was repeated.
    fn single(self) -> Option<&'a Value> {
        if let Some(Value::Repeated(values)) = self.value { values.last() } else { self.value }
    }

    fn is_blank(self) -> bool {
        matches!(self.single(), Some(Value::Text(text)) if text.trim_start().is_empty())
    }

    fn is_there(self) -> bool {
        self.value.is_some() || self.stand_in.is_some()
    }

    fn wrong(self, expected: &str) -> Fault {
        if self.is_there() {
            Fault::custom(format_args!("must be {expected}"))
        } else {
            Fault::custom(REQUIRED)
        }
    }

    fn text(self, expected: &str) -> Result<Cow<'a, str>> {
        match (self.stand_in, self.single()) {
            (Some(text), _) => Ok(text.into()),
            (_, Some(Value::Text(text))) => Ok(text.into()),
            (_, Some(Value::Number(number))) => Ok(number.to_string().into()),
            (_, Some(Value::Bool(flag))) => Ok(flag.to_string().into()),
            _ => Err(self.wrong(expected)),
        }
    }

    fn number<T: FromStr>(self, expected: &str) -> Result<T> {
        let text = if self.stand_in.is_some() { Cow::Borrowed("1") } else { self.text(expected)? };
        Some(text.trim())
            .filter(|text| text.len() <= MAX_NUMBER_BYTES)
            .and_then(|text| text.parse().ok())
            .ok_or_else(|| self.wrong(expected))
    }

    fn items(self) -> Result<Vec<Child<'a>>> {
        Ok(match self.value {
            None => Vec::new(),
            Some(Value::List(items) | Value::Repeated(items)) => items
                .iter()
                .enumerate()
                .map(|(index, item)| self.below(&index.to_string(), true, Some(item)))
                .collect(),
            // A list that was sent as `a[0]=`. The indices give only the order, so a large one costs
            // nothing.
            Some(Value::Map(fields))
                if fields.keys().all(|key| key.bytes().all(|byte| byte.is_ascii_digit())) =>
            {
                let mut items: Vec<_> =
                    fields.iter().map(|(key, item)| self.below(key, true, Some(item))).collect();
                items.sort_by_key(|item| item.key.trim_start_matches('0').len());
                items
            }
            Some(Value::Map(_)) => return Err(self.wrong("a list")),
            one => vec![self.below("0", true, one)],
        })
    }

    /// Returns the children of a struct or a map. `known` lists a struct's fields, and is `None` for a map.
    fn fields(self, known: Option<&'static [&'static str]>) -> Result<Vec<Child<'a>>> {
        let sent = match self.value {
            Some(Value::Map(fields)) => Some(fields),
            None if self.stand_in.is_some() => None,
            _ => return Err(self.wrong("a group of fields")),
        };
        let is_field = |key: &str| known.is_some_and(|known| known.contains(&key));
        let given = sent
            .into_iter()
            .flatten()
            .map(|(key, value)| self.below(key, !is_field(key), Some(value)));
        let others = known
            .into_iter()
            .flatten()
            .filter(|key| sent.is_none_or(|sent| !sent.contains_key(**key)));
        let children = given.chain(others.map(|key| self.below(key, false, None)));
        Ok(children
            .filter(|Child { node, .. }| node.is_there() || node.field_traits().is_shown_absence)
            .collect())
    }
}

/// A node with the key that it has in its parent.
struct Child<'a> {
    key: String,
    is_item: bool,
    node: Node<'a>,
}

impl<'a> Child<'a> {
    fn read<S: DeserializeSeed<'a>>(self, seed: S) -> Result<S::Value> {
        self.node
            .read(|node| seed.deserialize(node))
            .map_err(|fault| fault.within(&self.key, self.is_item))
    }
}

/// Gives serde the children of a node, as a sequence or as a map.
struct Children<'a> {
    rest: std::vec::IntoIter<Child<'a>>,
    current: Option<Child<'a>>,
}

impl<'a> Children<'a> {
    fn of(mut children: Vec<Child<'a>>) -> Self {
        // A blank item in a list is dropped: forms send one as a hidden field so that the list can be
        // empty.
        let is_dropped_blank = |child: &Child<'_>| {
            child.is_item && child.node.field_traits().blank_is_absent && !child.node.is_there()
        };
        children.retain(|child| child.node.patch() != Patch::LeftOut && !is_dropped_blank(child));
        Self { rest: children.into_iter(), current: None }
    }
}

impl<'a> SeqAccess<'a> for Children<'a> {
    type Error = Fault;

    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.rest.next().map(|child| child.read(seed)).transpose()
    }
}

impl<'a> MapAccess<'a> for Children<'a> {
    type Error = Fault;

    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.current = self.rest.next();
        self.current
            .as_ref()
            .map(|child| seed.deserialize(child.key.as_str().into_deserializer()))
            .transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value> {
        self.current.take().ok_or_else(|| Fault::custom(REQUIRED))?.read(seed)
    }
}

macro_rules! integers {
    ($($method:ident $visit:ident $type:ty,)*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
            let number: i128 = self.number("a whole number")?;
            let range = || Fault::custom(format_args!("must be a whole number from {} to {}", <$type>::MIN, <$type>::MAX));
            visitor.$visit(number.try_into().map_err(|_| range())?)
        }
    )*};
}

impl<'a> Deserializer<'a> for Node<'a> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match self.single() {
            None | Some(Value::Null | Value::NoFile) if self.stand_in.is_none() => {
                visitor.visit_unit()
            }
            Some(Value::Bool(flag)) => visitor.visit_bool(*flag),
            Some(Value::Number(number)) => {
                number.deserialize_any(visitor).map_err(|_| self.wrong("another kind of value"))
            }
            Some(Value::List(_)) => self.deserialize_seq(visitor),
            Some(Value::Map(_)) => self.deserialize_map(visitor),
            _ => self.deserialize_string(visitor),
        }
    }

    fn deserialize_bool<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match &*self.number::<String>("true or false")?.to_ascii_lowercase() {
            "1" | "t" | "true" | "y" | "yes" | "on" => visitor.visit_bool(true),
            "0" | "f" | "false" | "n" | "no" | "off" => visitor.visit_bool(false),
            _ => Err(self.wrong("true or false")),
        }
    }

    integers! {
        deserialize_i8 visit_i8 i8, deserialize_i16 visit_i16 i16, deserialize_i32 visit_i32 i32, deserialize_i64 visit_i64 i64,
        deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16, deserialize_u32 visit_u32 u32, deserialize_u64 visit_u64 u64,
    }

    fn deserialize_f32<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let number = Some(self.number::<f32>("a number")?).filter(|number| number.is_finite());
        visitor.visit_f32(number.ok_or_else(|| self.wrong("a number"))?)
    }

    fn deserialize_f64<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let number = Some(self.number::<f64>("a number")?).filter(|number| number.is_finite());
        visitor.visit_f64(number.ok_or_else(|| self.wrong("a number"))?)
    }

    fn deserialize_string<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_str(&self.text("text")?)
    }

    /// Trims the text, because the types that call this method parse it, as dates do, and refuse space.
    fn deserialize_str<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let expected = format!("{}", &visitor as &dyn serde::de::Expected);
        let text = self.text(&expected)?;
        visitor.visit_str(text.trim()).map_err(|_: Fault| self.wrong(&expected))
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let is_some = self.value.is_some() || (self.is_sent && is_optional_change::<V::Value>());
        if is_some { visitor.visit_some(self) } else { visitor.visit_none() }
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value> {
        if name == CHANGE && !self.is_sent {
            visitor.visit_unit()
        } else {
            visitor.visit_newtype_struct(self)
        }
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_seq(Children::of(self.items()?))
    }

    fn deserialize_tuple<V: Visitor<'a>>(self, length: usize, visitor: V) -> Result<V::Value> {
        let items = self.items()?;
        if items.len() != length {
            return Err(self.wrong(&format!("a list of {length}")));
        }
        visitor.visit_seq(Children::of(items))
    }

    fn deserialize_tuple_struct<V: Visitor<'a>>(
        self,
        name: &'static str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value> {
        let parts: [&[u8]; 3] = match self.single() {
            _ if name != UPLOAD => return self.deserialize_tuple(length, visitor),
            Some(Value::File(file)) => {
                [file.name.as_bytes(), file.content_type.as_bytes(), &file.bytes]
            }
            _ if self.stand_in.is_some() => [&[]; 3],
            _ => return Err(self.wrong("a file")),
        };
        visitor
            .visit_seq(SeqDeserializer::new(parts.into_iter().map(BorrowedBytesDeserializer::new)))
    }

    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_map(Children::of(self.fields(None)?))
    }

    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        visitor.visit_map(Children::of(self.fields(Some(known))?))
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let text = match self.stand_in.and(variants.first()) {
            Some(first) => Cow::Borrowed(*first),
            None => self.text("text")?,
        };
        visitor.visit_enum(text.trim().into_deserializer())
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        <V: Visitor<'a>>
        char bytes byte_buf unit unit_struct identifier
    }
}
