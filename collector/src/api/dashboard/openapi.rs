//! The OpenAPI document, made from the handlers and the models that they answer with.

use axum::Json;
use fieldscope_ui::model::Problem;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Ref, ResponseBuilder};

use super::{actions, console, pages, search, waterfall};
use crate::api::sql;

#[derive(OpenApi)]
#[openapi(paths(
    pages::scopes,
    pages::overview,
    pages::findings,
    pages::finding,
    actions::ignore,
    actions::restore,
    pages::operations,
    pages::operation,
    pages::fields,
    pages::field,
    pages::regions,
    search::traces,
    search::search,
    waterfall::trace,
    pages::releases,
    pages::schema,
    actions::put_schema,
    pages::status,
    console::console,
    sql::sql,
))]
struct Routes;

#[derive(OpenApi)]
#[openapi(
    info(title = "Fieldscope", description = "What the dashboard shows. Times are UTC, and counts are weighted by sampling."),
    servers((url = "../..")),
    nest((path = "/api/v1", api = Routes)),
    components(schemas(Problem)),
    security((), ("read_token" = [])),
)]
struct Api;

pub async fn document() -> Json<utoipa::openapi::OpenApi> {
    let mut document = Api::openapi();
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("read_token", token);
    let problem = Content::new(Some(Ref::from_schema_name("Problem")));
    let problem = ResponseBuilder::new()
        .description("What went wrong")
        .content("application/json", problem)
        .build();
    let routes = document
        .paths
        .paths
        .values_mut()
        .flat_map(|path| [&mut path.get, &mut path.post, &mut path.put]);
    for route in routes.flatten() {
        route.tags = None;
        route.responses.responses.insert("default".into(), problem.clone().into());
    }
    Json(document)
}
