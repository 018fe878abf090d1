//! Parses the section table and the `schema` blocks.

use std::collections::{BTreeMap, VecDeque};
use std::sync::LazyLock;

pub const PAGE: &str = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/formats/vkfault.md"));
pub static SCHEMA: LazyLock<Schema> = LazyLock::new(Schema::parse);

pub struct Schema {
    pub rows: Vec<Row>,
    pub types: BTreeMap<&'static str, Type>,
}

pub struct Row {
    pub tag: &'static str,
    pub version: u32,
    pub shape: &'static str,
    pub record: &'static str,
}

#[derive(Clone)]
pub enum Type {
    Bool,
    Byte,
    /// With its width in bytes.
    Unsigned(usize),
    Signed,
    String,
    List(Box<Type>),
    Option(Box<Type>),
    /// A tuple or an array.
    Tuple(Vec<Type>),
    Struct(Vec<(&'static str, Type)>),
    Enum(Vec<(&'static str, Option<Type>)>),
    Named(&'static str),
}

impl Schema {
    fn parse() -> Self {
        let table = PAGE.lines().skip_while(|line| !line.starts_with("| Tag |")).skip(2);
        let rows = table.take_while(|line| !line.is_empty()).map(|line| {
            let cells: Vec<_> = line.split('|').map(|cell| cell.trim_matches([' ', '`'])).collect();
            Row { tag: cells[1], version: cells[2].parse().unwrap(), shape: cells[3], record: cells[4] }
        });
        let mut types = BTreeMap::from([
            ("bool", Type::Bool),
            ("u8", Type::Byte),
            ("u16", Type::Unsigned(2)),
            ("u32", Type::Unsigned(4)),
            ("u64", Type::Unsigned(8)),
            ("i32", Type::Signed),
            ("string", Type::String),
        ]);
        let mut words = Words::of_page();
        while let Some(keyword) = words.0.pop_front() {
            let name = words.next();
            let definition = match keyword {
                "type" => words.data_type(),
                "struct" => words.fields(),
                "enum" => words.variants(),
                _ => panic!("a definition starts with {keyword}"),
            };
            assert!(types.insert(name, definition).is_none(), "{name} is defined twice");
        }
        Self { rows: rows.collect(), types }
    }
}

/// Names, numbers and braces. A word that ends in `(` is a variant with one value.
struct Words(VecDeque<&'static str>);

impl Words {
    fn of_page() -> Self {
        let blocks = PAGE.split("```schema").skip(1).map(|rest| rest.split_once("```").unwrap().0);
        let code = blocks.flat_map(str::lines).map(|line| line.split("//").next().unwrap());
        let words = code.flat_map(|line| line.split([' ', ',', ':', '=', '<', '>', ')']));
        Self(words.flat_map(|word| word.split_inclusive('(')).filter(|word| !word.is_empty()).collect())
    }

    fn next(&mut self) -> &'static str {
        self.0.pop_front().expect("the schema ends early")
    }

    fn data_type(&mut self) -> Type {
        match self.next() {
            "list" => Type::List(self.data_type().into()),
            "option" => Type::Option(self.data_type().into()),
            "tuple" => Type::Tuple(vec![self.data_type(), self.data_type()]),
            "array" => Type::Tuple(vec![self.data_type(); self.next().parse().unwrap()]),
            name => Type::Named(name),
        }
    }

    /// Reads `item` after `item` between braces, giving each its first word.
    fn braces<T>(&mut self, mut item: impl FnMut(&mut Self, &'static str) -> T) -> Vec<T> {
        assert_eq!(self.next(), "{");
        std::iter::from_fn(|| Some(self.next()).filter(|&word| word != "}").map(|word| item(self, word)))
            .collect()
    }

    fn fields(&mut self) -> Type {
        Type::Struct(self.braces(|words, name| (name, words.data_type())))
    }

    fn variants(&mut self) -> Type {
        let mut numbers = 0..;
        Type::Enum(self.braces(|words, number| {
            assert_eq!(number.parse::<u32>().ok(), numbers.next(), "variants are numbered in order");
            let name = words.next();
            match name.strip_suffix('(') {
                Some(name) => (name, Some(words.data_type())),
                None => (name, (words.0[0] == "{").then(|| words.fields())),
            }
        }))
    }
}
