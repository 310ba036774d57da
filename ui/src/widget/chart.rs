//! Bar and line charts. Marks are drawn in a box of 100 by 100 that stretches; text does not.

use std::fmt::Write;

use askama::Template;
use fieldscope_model::{Bucket, DAY, HOUR, Latency, Series, Time};

use super::{position, round_step};
use crate::{Visit, format};

const GRID_STEPS: f64 = 4.0;
const X_LABELS: usize = 5;
const HEADING_FORMAT: &str = "%-d %b %Y, %H:%M UTC";

#[derive(Template)]
#[template(path = "widget/chart.html")]
pub struct Chart {
    title: &'static str,
    about: String,
    write: fn(f64) -> String,
    /// How its labels write a time.
    label_format: &'static str,
    slots: Vec<Slot>,
    layers: Vec<Layer>,
}

/// One step of the horizontal axis.
struct Slot {
    label: String,
    heading: String,
    /// The times that it covers, for zooming.
    times: Option<(Time, Time)>,
    /// It has not ended yet, so its bar is still growing.
    running: bool,
}

struct Layer {
    name: &'static str,
    class: &'static str,
    line: bool,
    values: Vec<Option<f64>>,
}

impl Chart {
    pub fn over_time(
        title: &'static str,
        times: impl ExactSizeIterator<Item = Time>,
        step_ms: i64,
        visit: &Visit,
        write: fn(f64) -> String,
    ) -> Self {
        let label_format = match step_ms * times.len() as i64 {
            length if length > 200 * DAY => "%b %Y",
            length if length > 5 * DAY => "%-d %b",
            length if length > 26 * HOUR => "%a %H:%M",
            _ => "%H:%M",
        };
        let slots = times.map(|time| Slot {
            running: time.millis() + step_ms > visit.now.millis(),
            label: time.format(label_format),
            heading: time.format(HEADING_FORMAT),
            times: Some((time, Time::from_millis(time.millis() + step_ms))),
        });
        let about = match format::duration(step_ms as f64).as_str() {
            "1 d" => "per day".into(),
            step => format!("per {}", step.trim_start_matches("1 ")),
        };
        Self { title, about, write, label_format, slots: slots.collect(), layers: vec![] }
    }

    fn of_series(
        title: &'static str,
        series: &Series,
        visit: &Visit,
        write: fn(f64) -> String,
    ) -> Self {
        Self::over_time(
            title,
            series.points.iter().map(|point| point.time),
            series.step_ms,
            visit,
            write,
        )
    }

    pub fn traffic(title: &'static str, series: &Series, visit: &Visit) -> Self {
        let counts = series.points.iter().map(|point| point.count);
        Self::of_series(title, series, visit, format::count).bars(title, "main", counts)
    }

    pub fn errors(title: &'static str, series: &Series, visit: &Visit) -> Self {
        let failed = series.points.iter().map(|point| point.failed);
        Self::of_series(title, series, visit, format::count).bars(title, "bad", failed)
    }

    pub fn latency(title: &'static str, series: &Series, visit: &Visit) -> Self {
        let line = |name, read: fn(Latency) -> f64| {
            let values = series.points.iter().map(|point| point.latency.map(read)).collect();
            Layer { name, class: name, line: true, values }
        };
        let layers =
            vec![line("p50", |l| l.p50_ms), line("p95", |l| l.p95_ms), line("p99", |l| l.p99_ms)];
        Self {
            layers,
            about: String::new(),
            ..Self::of_series(title, series, visit, format::duration)
        }
    }

    pub fn histogram(title: &'static str, counted: &'static str, buckets: &[Bucket]) -> Self {
        let slots = buckets.iter().map(|bucket| {
            let [from, to] = [bucket.from_ms, bucket.to_ms].map(format::duration);
            Slot { heading: format!("{from} to {to}"), label: from, times: None, running: false }
        });
        let about = "log scale".into();
        let chart = Self {
            title,
            about,
            write: format::count,
            label_format: "",
            slots: slots.collect(),
            layers: vec![],
        };
        chart.bars(counted, "main", buckets.iter().map(|bucket| bucket.count))
    }

    /// Says whose figures these are.
    pub fn of(self, subject: &str) -> Self {
        Self { about: format!("{}, {}", format::shorten(subject, 40), self.about), ..self }
    }

    /// Later bars are drawn in front of earlier ones.
    pub fn bars(
        mut self,
        name: &'static str,
        class: &'static str,
        values: impl Iterator<Item = f64>,
    ) -> Self {
        self.layers.push(Layer { name, class, line: false, values: values.map(Some).collect() });
        self
    }

    fn max(&self) -> f64 {
        self.layers
            .iter()
            .flat_map(|layer| layer.values.iter().flatten().copied())
            .fold(0.0, f64::max)
    }

    /// The grid's step, and how many of them the chart is high.
    fn scale(&self) -> (f64, f64) {
        let least = if self.layers.iter().any(|layer| layer.line) { 0.0 } else { 1.0 };
        let step = round_step(self.max(), GRID_STEPS).max(least);
        (step, (self.max() / step).ceil().max(1.0))
    }

    fn grid(&self) -> Vec<(f64, String)> {
        let (step, steps) = self.scale();
        let line = |n: f64| (100.0 - position(n, steps), (self.write)(n * step));
        (0..=steps as u32).map(f64::from).map(line).collect()
    }

    fn slot_width(&self) -> f64 {
        100.0 / self.slots.len().max(1) as f64
    }

    fn left(&self, index: usize) -> f64 {
        position(index as f64, self.slots.len() as f64)
    }

    fn labels(&self) -> Vec<(f64, &Slot)> {
        let every = self.slots.len().div_ceil(X_LABELS).max(1);
        let slots = self.slots.iter().enumerate().skip(every / 2).step_by(every);
        let centred = slots.map(|(index, slot)| (self.left(index) + self.slot_width() / 2.0, slot));
        centred.filter(|(x, _)| *x < 96.0).collect()
    }

    fn path(&self, layer: &Layer) -> String {
        let ((step, steps), width) = (self.scale(), self.slot_width());
        let mut path = String::new();
        let mut joined = false;
        for (index, value) in layer.values.iter().enumerate() {
            let (x, height) = (self.left(index), position(value.unwrap_or(0.0), step * steps));
            let (middle, y) = (x + width / 2.0, 100.0 - height);
            let _ = match value {
                Some(_) if layer.line && joined => write!(path, "L{middle:.2} {y:.2}"),
                Some(_)
                    if layer.line && layer.values.get(index + 1).is_some_and(Option::is_some) =>
                {
                    write!(path, "M{middle:.2} {y:.2}")
                }
                // A point with no neighbour is a short dash.
                Some(_) if layer.line => {
                    write!(path, "M{:.2} {y:.2}h4", middle - 2.0)
                }
                Some(value) if *value > 0.0 => {
                    let (left, height) = (x + width * 0.12, height.max(1.0));
                    write!(path, "M{left:.2} 100v-{height}h{:.2}V100z", width * 0.76)
                }
                _ => Ok(()),
            };
            joined = value.is_some();
        }
        path
    }

    /// A heading, then a line for each layer with a tab before its value.
    fn tip(&self, index: usize) -> String {
        let slot = &self.slots[index];
        let heading = format!("{}{}", slot.heading, if slot.running { ", so far" } else { "" });
        self.layers.iter().fold(heading, |tip, layer| {
            let value = layer.values[index].map_or(format::NONE.into(), self.write);
            format!("{tip}\n{}\t{value}", layer.name)
        })
    }

    fn description(&self) -> String {
        format!("{}: at most {}", self.title, (self.write)(self.max()))
    }
}
