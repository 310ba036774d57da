//! A GraphQL blog service with real faults and their fixes, traced by the Fieldscope agent.
