//! The view models, templates and assets of the Fieldscope dashboard.
