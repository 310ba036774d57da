//! GraphQL engines.

#[cfg(feature = "async-graphql")]
pub(crate) mod async_graphql;
mod events;
#[cfg(feature = "juniper")]
pub(crate) mod juniper;
