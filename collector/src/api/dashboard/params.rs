//! The parameters that many routes share, as the OpenAPI document lists them.

use utoipa::IntoParams;
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::{Object, Required, Type};

fn in_query(required: bool, params: &[(&str, &str)]) -> Vec<Parameter> {
    let param = |(name, description): &(&str, &str)| {
        ParameterBuilder::new()
            .name(*name)
            .description(Some(*description))
            .parameter_in(ParameterIn::Query)
            .required(if required { Required::True } else { Required::False })
            .schema(Some(Object::with_type(Type::String)))
            .build()
    };
    params.iter().map(param).collect()
}

const SERVICE: (&str, &str) = ("service", "By default, all");
const REST_OF_SCOPE: [(&str, &str); 4] = [
    ("environment", "By default, all"),
    ("since", "A length such as `15m`, `24h` (the default) or `7d`, or `all`"),
    (
        "from",
        "A time such as `2026-03-01T14:30`, in UTC unless it has an offset; it overrides `since`",
    ),
    ("to", "Like `from`; by default, now"),
];

/// The environment, service and time range.
pub struct Scope;

impl Scope {
    pub fn has(name: &str) -> bool {
        name == SERVICE.0 || REST_OF_SCOPE.iter().any(|(known, _)| *known == name)
    }
}

impl IntoParams for Scope {
    fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        [in_query(false, &[SERVICE]), in_query(false, &REST_OF_SCOPE)].concat()
    }
}

/// An operation or field, and the rest of the scope.
pub struct Named;

impl IntoParams for Named {
    fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        let required = in_query(true, &[("name", "Its name"), ("service", "Its service")]);
        [required, in_query(false, &REST_OF_SCOPE)].concat()
    }
}
