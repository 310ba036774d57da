//! The queries behind the pages, in SQL that every backend runs.

use serde::Deserialize;

use super::{Result, Store};
use crate::analysis::{Finding, FindingKey, Totals};
use crate::span::TraceId;

/// The reportable findings and hints of the requests since a Unix time in seconds, ranked.
pub fn findings(store: &Store, since: i64) -> Result<Vec<Finding>> {
    #[derive(Deserialize)]
    struct Row {
        #[serde(flatten)]
        key: FindingKey,
        evidence: String,
        trace_id: TraceId,
        affected: f64,
        own_calls: f64,
        saving: f64,
        all_requests: f64,
    }
    let sql = "
        SELECT d.kind AS kind, d.environment AS environment, d.service AS service,
            d.operation AS operation, path, field, shape, evidence, trace_id, affected, own_calls,
            saving, coalesce(total, 0) AS all_requests
        FROM finding_details d
        JOIN (
            SELECT finding_id, sum(requests) AS affected, sum(calls) AS own_calls, sum(saving_ns) AS saving
            FROM finding_minutes WHERE minute >= ? GROUP BY finding_id
        ) f ON f.finding_id = d.id
        LEFT JOIN (
            SELECT environment, service, operation, sum(requests) AS total
            FROM operation_minutes WHERE minute >= ? GROUP BY environment, service, operation
        ) o ON coalesce(o.environment, '') = coalesce(d.environment, '')
            AND o.service = d.service AND o.operation = d.operation
        WHERE affected > 0";
    let minute = since - since % 60;
    let finding = |row: Row| {
        let totals = Totals {
            requests: row.affected,
            calls: row.own_calls,
            saving_ns: row.saving,
            operation_requests: row.all_requests,
        };
        let evidence = serde_json::from_str(&row.evidence).unwrap_or_default();
        Finding { example_traces: vec![row.trace_id], ..Finding::new(row.key, totals, evidence) }
    };
    let rows = store.rows(sql, &[minute.into(), minute.into()])?;
    let mut findings: Vec<_> =
        rows.into_iter().map(finding).filter(Finding::is_reportable).collect();
    findings.sort_by(Finding::rank);
    Ok(findings)
}
