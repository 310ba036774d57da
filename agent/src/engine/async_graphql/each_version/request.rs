//! Reads async-graphql's requests and responses, for both ways in.

use std::any::TypeId;

use super::engine::parser::types::{ExecutableDocument, OperationDefinition};
use super::engine::{Data, PathSegment, Response, Value, Variables};

use crate::caller::Caller;
use crate::engine::async_graphql::missing_loader;
use crate::operation::Operation;
use crate::record::{Inputs, LONGEST_DOCUMENT, Prelude, cut};
use crate::settings::Settings;

pub(super) fn caller_in(data: &Data) -> Option<&Caller> {
    data.get(&TypeId::of::<Caller>())?.downcast_ref()
}

pub(super) fn read_variables(
    variables: &Variables,
    settings: &Settings,
    prelude: &mut Prelude,
    inputs: &mut Inputs,
) {
    if settings.record_values {
        let text = (!variables.is_empty()).then(|| variables.to_string());
        prelude.variables = text.map(|text| cut(&text, LONGEST_DOCUMENT).into());
        return;
    }
    let mut values = Vec::from_iter(variables.values());
    while let Some(value) = values.pop().filter(|_| !inputs.is_partial) {
        match value {
            Value::String(text) => inputs.add(text),
            Value::Enum(name) => inputs.add(name),
            Value::Number(number) => inputs.add_short(number),
            Value::List(items) => values.extend(items),
            // An entity's type is part of the schema, and often of the URL that serves it.
            Value::Object(fields) => values
                .extend(fields.iter().filter(|(key, _)| *key != "__typename").map(|(_, it)| it)),
            Value::Null | Value::Boolean(_) | Value::Binary(_) => {}
        }
    }
}

pub(super) fn chosen<'a>(
    document: &'a ExecutableDocument,
    name: Option<&str>,
) -> Option<&'a OperationDefinition> {
    let mut operations = document.operations.iter();
    let found = operations.find(|(own, _)| name.is_none() || own.map(|it| it.as_str()) == name);
    found.map(|(_, operation)| &operation.node)
}

pub(super) fn report(response: &Response, operation: &Operation) {
    for error in &response.errors {
        missing_loader::explain(&error.message);
        let path = error.path.iter().map(|segment| match segment {
            PathSegment::Field(key) => key.clone(),
            PathSegment::Index(index) => index.to_string(),
        });
        let code = error.extensions.as_ref().and_then(|all| match all.get("code")? {
            Value::String(code) => Some(code.clone()),
            code @ (Value::Enum(_) | Value::Number(_)) => Some(code.to_string()),
            _ => None,
        });
        operation.error(&error.message, &Vec::from_iter(path).join("."), code.as_deref());
    }
}
