//! The resolvers attribute of the Fieldscope agent.
