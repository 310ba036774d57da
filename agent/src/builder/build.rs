//! Makes an agent: each setting from code, else from the environment, else its default.

use std::sync::Arc;
use std::time::Duration;

use fieldscope_proto::{attribute, region};
use opentelemetry::{Key, KeyValue};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::resource::{SdkProvidedResourceDetector, TelemetryResourceDetector};

use super::{Builder, env};
use crate::agent::Agent;
use crate::error::{Error, warn_of_set_up};
use crate::export;
use crate::queue::Queue;
use crate::record::{Clock, Shared};
use crate::settings::{
    DEFAULT_EXPORT_INTERVAL, DEFAULT_MAX_QUEUE_BYTES, Database, Sampler, Settings, nanos,
};

impl Builder {
    /// Checks the settings and starts the export thread. The collector need not be up yet.
    ///
    /// A bad value in code is an error. A bad value in a variable gets a warning and is ignored.
    pub fn build(self) -> Result<Agent, Error> {
        if env::is_disabled() {
            return Ok(Agent::disabled());
        }
        let delay = env::parse("OTEL_BSP_SCHEDULE_DELAY", "milliseconds");
        let interval = self.export_interval.or(delay.map(Duration::from_millis));
        let interval = interval.unwrap_or(DEFAULT_EXPORT_INTERVAL).max(Duration::from_millis(1));
        let (shared, resource) = self.shared()?;
        let started = self
            .destination()
            .and_then(|destination| export::start(shared.clone(), destination, resource, interval));
        match started {
            Ok(()) => Ok(Agent::exporting(shared)),
            Err(error) if self.is_mistake_in_code(&error) => Err(error),
            // Another endpoint in its place could be somebody else's.
            Err(error) => {
                warn_of_set_up(format_args!("{error}; nothing is recorded"));
                Ok(Agent::disabled())
            }
        }
    }

    /// The environment of a test run must not make requests go missing.
    #[cfg(feature = "testing")]
    pub(crate) fn for_tests(self) -> Self {
        Self { sample_rate: self.sample_rate.or(Some(1.0)), ..self }.max_queue_bytes(usize::MAX / 2)
    }

    pub(crate) fn shared(&self) -> Result<(Arc<Shared>, Resource), Error> {
        let resource = self.read_resource();
        let own_region = resource.get(&Key::from_static_str(attribute::CLOUD_REGION));
        let rules = env::pairs("FIELDSCOPE_PEER_REGIONS", |host, region| Some((host, region)));
        let rules = self.peer_regions.iter().cloned().chain(rules);
        let slow = env::parse("FIELDSCOPE_SLOW_REQUEST_MS", "milliseconds");
        let slow = self.slow_request.or(slow.map(Duration::from_millis));
        let switch = |name| env::parse(name, "true or false");
        let default = Settings::default();
        let settings = Settings {
            max_spans: (self.max_spans.or(env::parse("FIELDSCOPE_MAX_SPANS", "a count")))
                .unwrap_or(default.max_spans),
            min_resolver_ns: self.min_resolver_time.map_or(default.min_resolver_ns, nanos),
            sampler: self.read_sampler()?,
            slow_request_ns: slow.map_or(default.slow_request_ns, nanos),
            repeated_calls: self.repeated_calls.unwrap_or(default.repeated_calls),
            record_values: (self.record_values.or(switch("FIELDSCOPE_RECORD_VALUES")))
                .unwrap_or(default.record_values),
            error_messages: (self.error_messages.or(switch("FIELDSCOPE_ERROR_MESSAGES")))
                .unwrap_or(default.error_messages),
            region: own_region.map(|name| region::normalise(&name.as_str())),
            peer_regions: rules
                .map(|(host, name)| (host.to_ascii_lowercase(), region::normalise(&name)))
                .collect(),
            databases: self.read_databases()?,
            exports_apart: self.exports_apart(),
            host_names_backend: self.host_names_backend(),
            value_key: default.value_key,
        };
        let bytes = self.max_queue_bytes.or(env::parse("FIELDSCOPE_MAX_QUEUE_BYTES", "bytes"));
        let queue = Queue::new(bytes.unwrap_or(DEFAULT_MAX_QUEUE_BYTES));
        Ok((Arc::new(Shared { settings, queue, clock: Clock::new() }), resource))
    }

    /// Each source wins over those before it. The SDK's own reading decodes no values, and lets the
    /// list of attributes win over `OTEL_SERVICE_NAME`.
    fn read_resource(&self) -> Resource {
        let listed = env::pairs("OTEL_RESOURCE_ATTRIBUTES", |key, it| Some(KeyValue::new(key, it)));
        let name = env::text("OTEL_SERVICE_NAME");
        Resource::builder_empty()
            .with_detector(Box::new(SdkProvidedResourceDetector))
            .with_detector(Box::new(TelemetryResourceDetector))
            .with_attributes(listed)
            .with_attributes(name.map(|name| KeyValue::new(attribute::SERVICE_NAME, name)))
            .with_attributes(self.resource.clone())
            .build()
    }

    fn read_sampler(&self) -> Result<Sampler, Error> {
        let standard =
            env::read("OTEL_TRACES_SAMPLER", "one of OpenTelemetry's samplers", |name| {
                let name = name.to_ascii_lowercase();
                let root = name.strip_prefix("parentbased_");
                let (rate, keeps_notable) = match root.unwrap_or(&name) {
                    "always_on" => (1.0, true),
                    "always_off" => (0.0, false),
                    "traceidratio" => (env::share("OTEL_TRACES_SAMPLER_ARG").unwrap_or(1.0), true),
                    _ => return None,
                };
                Some(Sampler {
                    rate,
                    marked_rate: rate,
                    follows_parent: root.is_some(),
                    keeps_notable,
                })
            });
        let standard = standard.unwrap_or_default();
        match self.sample_rate.or(env::share("FIELDSCOPE_SAMPLE_RATE")) {
            None => Ok(standard),
            Some(rate) if (0.0..=1.0).contains(&rate) => {
                Ok(Sampler { rate, marked_rate: rate.min(standard.rate), ..Sampler::default() })
            }
            Some(rate) => Err(Error::new(
                "sample rate",
                format!("expected a share from 0 to 1, found {rate}"),
            )),
        }
    }

    fn read_databases(&self) -> Result<Vec<Database>, Error> {
        // The URL may hold a password, so the error does not repeat it.
        let unknown = || Error::new("database", "expected a postgres:, mysql: or sqlite: URL");
        let given = self.databases.iter().map(|url| Database::from_url(url).ok_or_else(unknown));
        // The variable is not ours, so any other use of it is no error.
        let ambient = env::text("DATABASE_URL").and_then(|url| Database::from_url(&url));
        given.chain(ambient.map(Ok)).collect()
    }
}
