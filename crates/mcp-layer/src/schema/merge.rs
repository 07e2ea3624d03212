//! Makes one object of a union of objects, with every variant's fields and words on which go together.

use super::{
    edit::describe,
    shape::{MAX_HOPS, branches, list},
};
use crate::protocol::JsonObject;
use serde_json::{Value, json};

const COMPOSING: [&str; 4] = ["allOf", "anyOf", "oneOf", "$ref"];

pub(super) fn is_composed(schema: &Value) -> bool {
    COMPOSING
        .iter()
        .any(|keyword| schema.get(keyword).is_some())
}

/// Whether it describes objects, and merging needs no `$ref` to be followed.
pub(super) fn can_merge(schema: &Value) -> bool {
    let is_of_objects = |schema: &Value| schema["type"].is_null() || schema["type"] == "object";
    let mut inner = branches(schema).chain(list(schema, "allOf"));
    schema.get("$ref").is_none() && inner.all(|inner| is_of_objects(inner) && can_merge(inner))
}

/// References are followed within `root`.
pub(super) fn into_one_object(schema: &Value, root: &Value) -> Value {
    let fields = Fields::of(schema, root, MAX_HOPS);
    let mut keywords = schema.as_object().cloned().unwrap_or_default();
    keywords.retain(|keyword, _| {
        !COMPOSING.contains(&&**keyword)
            && keyword != "required"
            && keyword != "additionalProperties"
    });
    keywords.entry("type").or_insert_with(|| "object".into());
    keywords.insert("properties".into(), fields.properties.into());
    if !fields.required.is_empty() {
        keywords.insert("required".into(), fields.required.into());
    }
    keywords.extend((fields.others).map(|others| ("additionalProperties".into(), others)));
    for note in &fields.notes {
        describe(&mut keywords, note);
    }
    keywords.into()
}

/// The plainest schema that accepts what any of these does.
pub(super) fn any_of(schemas: impl IntoIterator<Item = Value>) -> Value {
    let mut distinct: Vec<Value> = Vec::new();
    extend_distinct(&mut distinct, schemas.into_iter().flat_map(alternatives));
    match &mut distinct[..] {
        [only] => only.take(),
        all if all.is_empty() || all.contains(&json!({})) => json!({}),
        all => json!({ "anyOf": all }),
    }
}

/// The branches of a union that says nothing else, or else the schema itself.
pub(super) fn alternatives(schema: Value) -> Vec<Value> {
    match schema.as_object().filter(|keywords| keywords.len() == 1) {
        Some(keywords) if keywords.contains_key("anyOf") => branches(&schema).cloned().collect(),
        _ => vec![schema],
    }
}

/// What a schema says of an object's fields.
#[derive(Default)]
struct Fields {
    properties: JsonObject,
    required: Vec<String>,
    /// The schema of fields that have no name of their own.
    others: Option<Value>,
    /// For the object's description.
    notes: Vec<String>,
}

struct Variant<'a> {
    fields: Fields,
    description: Option<&'a str>,
}

impl Fields {
    fn of(schema: &Value, root: &Value, hops: usize) -> Self {
        let required = list(schema, "required").filter_map(Value::as_str);
        let mut fields = Self {
            properties: schema["properties"]
                .as_object()
                .cloned()
                .unwrap_or_default(),
            required: required.map(String::from).collect(),
            others: schema.get("additionalProperties").cloned(),
            notes: Vec::new(),
        };
        let Some(hops) = hops.checked_sub(1) else {
            return fields;
        };
        let pointer = schema["$ref"].as_str().and_then(|it| it.strip_prefix('#'));
        let target = pointer.and_then(|pointer| root.pointer(pointer));
        for part in target.into_iter().chain(list(schema, "allOf")) {
            fields.add(Self::of(part, root, hops));
        }
        for union in ["oneOf", "anyOf"] {
            let variants = list(schema, union).map(|branch| Variant {
                fields: Self::of(branch, root, hops),
                description: branch["description"].as_str(),
            });
            fields.add(Self::of_union(&variants.collect::<Vec<_>>()));
        }
        fields
    }

    /// Adds what holds as well. Of two schemas for one field, either accepts every valid value.
    fn add(&mut self, more: Self) {
        for (name, property) in more.properties {
            self.properties.entry(name).or_insert(property);
        }
        for name in more.required {
            if !self.required.contains(&name) {
                self.required.push(name);
            }
        }
        self.others = self.others.take().or(more.others);
        self.notes.extend(more.notes);
    }

    fn of_union(variants: &[Variant<'_>]) -> Self {
        let mut union = Self::default();
        let Some(first) = variants.first() else {
            return union;
        };
        union.required = (first.fields.required.iter())
            .filter(|name| variants.iter().all(|it| it.fields.required.contains(name)))
            .cloned()
            .collect();
        let tag = find_tag(variants);
        for name in variants.iter().flat_map(|it| it.fields.properties.keys()) {
            if !union.properties.contains_key(name) {
                let property = merge_property(name, variants, tag);
                union.properties.insert(name.clone(), property);
            }
        }

        let lines: String = variants.iter().map(|variant| variant.line(tag)).collect();
        match tag.and_then(|tag| union.properties.get_mut(tag)?.as_object_mut()) {
            Some(tag) => describe(tag, &format!("Each value goes with its own fields:{lines}")),
            None => (union.notes).push(format!("Give the fields of just one of these:{lines}")),
        }
        let inner_notes = variants
            .iter()
            .flat_map(|it| it.fields.notes.iter().cloned());
        union.notes.extend(inner_notes);
        union
    }
}

impl Variant<'_> {
    /// The one string that this variant requires of the field.
    fn tag(&self, name: &str) -> Option<&Value> {
        let values = self.fields.properties.get(name)?["enum"].as_array()?;
        let is_required = self.fields.required.iter().any(|required| required == name);
        values.first().filter(|_| values.len() == 1 && is_required)
    }

    fn line(&self, tag: Option<&str>) -> String {
        let Fields {
            properties,
            required,
            ..
        } = &self.fields;
        let optional = properties.keys().filter(|name| !required.contains(name));
        let clause = |verb: &str, names: Vec<&String>| {
            let names = names.into_iter().filter(|name| Some(name.as_str()) != tag);
            let names: Vec<_> = names.map(|name| format!("`{name}`")).collect();
            (!names.is_empty()).then(|| format!("{verb} {}", names.join(", ")))
        };
        let clauses = [
            clause("needs", required.iter().collect()),
            clause("may have", optional.collect()),
            (self.fields.others.as_ref()).map(|_| "takes any fields".into()),
        ];
        let mut fields = clauses.into_iter().flatten().collect::<Vec<_>>().join("; ");
        if fields.is_empty() {
            fields = "no other field".into();
        }
        let value = tag.and_then(|tag| self.tag(tag));
        let value = value.map(|value| format!("{value}: ")).unwrap_or_default();
        let docs = self
            .description
            .map(|docs| format!(" {}", docs.replace('\n', " ")));
        format!("\n- {value}{fields}.{}", docs.unwrap_or_default())
    }
}

/// The field whose value tells every variant apart.
fn find_tag<'a>(variants: &'a [Variant<'_>]) -> Option<&'a str> {
    let mut names = variants.first()?.fields.required.iter().map(String::as_str);
    names.find(|name| {
        let tags: Vec<_> = variants.iter().map(|variant| variant.tag(name)).collect();
        (tags.iter().enumerate()).all(|(index, tag)| tag.is_some() && !tags[..index].contains(tag))
    })
}

/// One schema for a field that several variants may have.
fn merge_property(name: &str, variants: &[Variant<'_>], tag: Option<&str>) -> Value {
    /// One schema that the field has, with its descriptions and the tags that it goes with.
    struct Form<'a> {
        keywords: JsonObject,
        descriptions: Vec<Value>,
        tags: Vec<&'a Value>,
    }

    let mut forms: Vec<Form<'_>> = Vec::new();
    for variant in variants {
        let Fields {
            properties, others, ..
        } = &variant.fields;
        let Some(Value::Object(mut keywords)) = properties.get(name).or(others.as_ref()).cloned()
        else {
            continue;
        };
        let description = keywords.remove("description");
        let is_choice =
            |keywords: &JsonObject| keywords.len() == 2 && keywords.contains_key("enum");
        // Tags, and choices that no tag tells apart, become one enum.
        let joins = |form: &Form<'_>| {
            tag.is_none_or(|tag| tag == name) && is_choice(&form.keywords) && is_choice(&keywords)
        };
        let found = forms
            .iter()
            .position(|form| form.keywords == keywords || joins(form));
        let index = found.unwrap_or(forms.len());
        if found.is_none() {
            forms.push(Form {
                keywords: keywords.clone(),
                descriptions: Vec::new(),
                tags: Vec::new(),
            });
        }
        let form = &mut forms[index];
        if let (Some(Value::Array(known)), Some(Value::Array(more))) =
            (form.keywords.get_mut("enum"), keywords.remove("enum"))
        {
            extend_distinct(known, more);
        }
        extend_distinct(&mut form.descriptions, description);
        form.tags.extend(tag.and_then(|tag| variant.tag(tag)));
    }

    let differs = forms.len() > 1;
    any_of(forms.into_iter().map(|mut form| {
        if let Some(tag) = tag.filter(|_| differs) {
            let values: Vec<_> = form.tags.iter().map(ToString::to_string).collect();
            describe(
                &mut form.keywords,
                &format!("When `{tag}` is {}.", values.join(" or ")),
            );
        }
        for description in form.descriptions.iter().filter_map(Value::as_str) {
            describe(&mut form.keywords, description);
        }
        form.keywords.into()
    }))
}

fn extend_distinct(known: &mut Vec<Value>, more: impl IntoIterator<Item = Value>) {
    for value in more {
        if !known.contains(&value) {
            known.push(value);
        }
    }
}
