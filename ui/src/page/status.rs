//! The collector's status, and the pages that stand in for another: a problem, and signing in.

use fieldscope_model::{Failure, Lack, ServiceStatus, SignIn, Status};

use crate::format;
use crate::widget::{Badge, Cell, Chart, Table, Tile};

page!(StatusPage, Status, "page/status.html", "status");
page!(FailurePage, Failure, "page/failure.html", "failure");
page!(SignInPage, SignIn, "page/sign_in.html", "sign-in");

/// What is missing, what that costs, and how to add it.
fn explain(lack: Lack) -> (&'static str, &'static str, &'static str) {
    match lack {
        Lack::Operations => (
            "GraphQL spans",
            "Requests are named by their route, and findings name no field.",
            "If it is a GraphQL server, turn on its GraphQL instrumentation, or add the Fieldscope agent.",
        ),
        Lack::FieldPaths => (
            "Field paths",
            "Findings cannot name the field at fault.",
            "Turn on resolver spans in the GraphQL instrumentation, or give a span to each resolver with `graphql.field.path`.",
        ),
        Lack::Documents => (
            "Documents",
            "Findings show no document, and schema coverage counts only traced fields.",
            "Set `graphql.document` on the operation's span.",
        ),
        Lack::Calls => (
            "Calls",
            "N+1 and fan-out cannot be seen.",
            "If it uses a database, a cache or other services, instrument their clients. The Rust agent also needs sqlx's statement log, so remove any `sqlx_logging(false)`.",
        ),
        Lack::Region => (
            "Region",
            "Its cross-region calls cannot be told from local ones.",
            "Add `cloud.region=eu-west-1` to `OTEL_RESOURCE_ATTRIBUTES`.",
        ),
        Lack::CalleeRegions => (
            "Callee regions",
            "Calls to a target of unknown region are never flagged.",
            "Set `cloud.region` on the callee, `peer.region` on the call, or a host rule in the settings file.",
        ),
        Lack::Version => (
            "Version",
            "Releases cannot be compared by version.",
            "Add `service.version=1.4.2` to `OTEL_RESOURCE_ATTRIBUTES`.",
        ),
        Lack::Clients => (
            "Client names",
            "Findings and fields cannot say whom they affect.",
            "Set `client.name` on the operation's span. The agent takes it from the `apollographql-client-name` header.",
        ),
        Lack::CallResolvers => (
            "Resolvers of calls",
            "An N+1 among calls outside any resolver cannot be seen.",
            fieldscope_proto::outside::REMEDY,
        ),
    }
}

impl StatusPage<'_> {
    fn tiles(&self) -> Vec<Tile> {
        let Status { retention, .. } = self.data;
        let limit = retention.max_bytes.map(|bytes| format!("of at most {}", format::bytes(bytes)));
        let free = self.data.free_bytes.map(|bytes| format!("{} free", format::bytes(bytes)));
        let rate = format::count(self.data.spans_per_second) + "/s";
        vec![
            Tile::new("Ingest rate", rate, "spans, over the last minute"),
            Tile::new(
                "Spans stored",
                format::count(self.data.spans as f64),
                format!("{} to analyse", format::counted(self.data.pending_traces as f64, "trace")),
            ),
            Tile::new(
                "Disk use",
                format::bytes(self.data.disk_bytes),
                limit.or(free).unwrap_or_default(),
            ),
            Tile::new(
                "Spans are kept",
                format::duration(retention.spans_ms),
                format!("findings and charts {}", format::duration(retention.summaries_ms)),
            ),
        ]
    }

    /// What is sent in vain, and how to stop that.
    fn discarded(&self) -> Option<String> {
        let signals = &self.data.discarded_signals;
        let switch = |signal: &String| format!("`OTEL_{}_EXPORTER=none`", signal.to_uppercase());
        let switches: Vec<_> = signals.iter().map(switch).collect();
        (!signals.is_empty()).then(|| {
            format!(
                "Services also send {}, which are not kept: Fieldscope stores traces only. Set {} to stop sending them.",
                signals.join(" and "),
                switches.join(" and ")
            )
        })
    }

    fn losses(&self) -> Table<'_> {
        Table::of(self.visit, "losses", "Rejected and dropped", &self.data.losses)
            .text("What", |loss| Cell::text(&loss.what))
            .text("Cause", |loss| Cell::text(&loss.cause))
            .number("Count", |loss| Cell::count(loss.count))
            .done()
            .empty("Nothing was rejected or dropped in this time range.")
            .sql("losses")
    }

    fn services(&self) -> Table<'_> {
        let list = |names: &[String]| {
            if names.is_empty() { Cell::none() } else { Cell::text(names.join(", ")) }
        };
        let lacks = |service: &ServiceStatus| {
            let badges = service.lacks.iter().map(|lack| Badge::plain(explain(*lack).0));
            let complete = service.lacks.is_empty().then(|| Badge::new("Nothing", "good", "check"));
            Cell::default().badges(badges).badges(complete)
        };
        let overview = |service: &ServiceStatus| self.visit.link("").with("service", &service.name);
        Table::of(self.visit, "services", "Services", &self.data.services)
            .text("Service", |service| Cell::text(&service.name).link(overview(service)))
            .text("Instrumentation", |service| list(&service.dialects))
            .minor()
            .text("Its traces lack", lacks)
            .text("Regions", |service| list(&service.regions))
            .minor()
            .number("Requests", |service| Cell::count(service.requests))
            .minor()
            .number("Last seen", |service| Cell::time(service.last_seen, self.visit.now))
            .minor()
            .done()
            .sql("services")
    }

    fn remedies(&self) -> Vec<(&'static str, &'static str, &'static str)> {
        let lacks = self.data.services.iter().flat_map(|service| service.lacks.iter().copied());
        lacks.collect::<std::collections::BTreeSet<_>>().into_iter().map(explain).collect()
    }
}
