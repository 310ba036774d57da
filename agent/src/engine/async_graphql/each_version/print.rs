//! Prints a parsed document. A persisted query arrives with no text.

use std::fmt::{Result, Write};

use super::engine::parser::types::{
    Directive, FragmentDefinition, OperationDefinition, Selection, SelectionSet,
};
use super::engine::{Name, Positioned};

pub(super) fn document<'a>(
    operations: impl Iterator<Item = (Option<&'a str>, &'a OperationDefinition)>,
    fragments: impl Iterator<Item = (&'a Name, &'a Positioned<FragmentDefinition>)>,
) -> String {
    // The parser keeps them in hash maps, and one document must always read the same.
    let (mut operations, mut fragments) = (Vec::from_iter(operations), Vec::from_iter(fragments));
    operations.sort_by_key(|(name, _)| *name);
    fragments.sort_by_key(|(name, _)| *name);
    let mut text = String::new();
    for (name, definition) in operations {
        let _ = operation(&mut text, name, definition);
    }
    for (name, Positioned { node, .. }) in fragments {
        let _ = write!(text, "fragment {name} on {}", node.type_condition.node.on.node);
        let _ = rest(&mut text, &node.directives, &node.selection_set.node);
        text.push(' ');
    }
    text.truncate(text.trim_end().len());
    text
}

fn operation(text: &mut String, name: Option<&str>, operation: &OperationDefinition) -> Result {
    write!(text, "{}", operation.ty)?;
    name.into_iter().try_for_each(|name| write!(text, " {name}"))?;
    let variables = operation.variable_definitions.iter().map(|Positioned { node, .. }| {
        let default = node.default_value.as_ref().map(|value| format!(" = {}", value.node));
        format!("${}: {}{}", node.name.node, node.var_type.node, default.unwrap_or_default())
    });
    list(text, variables)?;
    rest(text, &operation.directives, &operation.selection_set.node)?;
    text.write_char(' ')
}

fn list(text: &mut String, items: impl Iterator<Item = String>) -> Result {
    let items = Vec::from_iter(items);
    if items.is_empty() { Ok(()) } else { write!(text, "({})", items.join(", ")) }
}

fn arguments<V: std::fmt::Display>(
    text: &mut String,
    arguments: &[(Positioned<Name>, Positioned<V>)],
) -> Result {
    list(text, arguments.iter().map(|(name, value)| format!("{}: {}", name.node, value.node)))
}

/// What follows a name. The engine has limited the depth by now.
fn rest(text: &mut String, directives: &[Positioned<Directive>], set: &SelectionSet) -> Result {
    for Positioned { node, .. } in directives {
        write!(text, " @{}", node.name.node)?;
        arguments(text, &node.arguments)?;
    }
    if set.items.is_empty() {
        return Ok(());
    }
    text.push_str(" {");
    for item in &set.items {
        text.push(' ');
        match &item.node {
            Selection::Field(Positioned { node, .. }) => {
                node.alias.iter().try_for_each(|alias| write!(text, "{}: ", alias.node))?;
                text.push_str(&node.name.node);
                arguments(text, &node.arguments)?;
                rest(text, &node.directives, &node.selection_set.node)?;
            }
            Selection::FragmentSpread(Positioned { node, .. }) => {
                write!(text, "...{}", node.fragment_name.node)?;
                rest(text, &node.directives, &SelectionSet::default())?;
            }
            Selection::InlineFragment(Positioned { node, .. }) => {
                text.push_str("...");
                node.type_condition
                    .iter()
                    .try_for_each(|on| write!(text, " on {}", on.node.on.node))?;
                rest(text, &node.directives, &node.selection_set.node)?;
            }
        }
    }
    text.write_str(" }")
}
