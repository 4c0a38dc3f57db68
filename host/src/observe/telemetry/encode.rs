//! Finished spans as an OTLP message.

use std::time::SystemTime;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use opentelemetry_proto::tonic::common::v1::{AnyValue, InstrumentationScope, KeyValue, any_value};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::span::SpanKind;
use opentelemetry_proto::tonic::trace::v1::status::StatusCode;
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span, Status, TracesData};
use prost::Message;

use crate::observe::trace::{Attribute, Record, Role};

pub(super) fn request(service: &str, records: Vec<Record>) -> Vec<u8> {
    let attributes = vec![attribute(("service.name", Attribute::Text(service.into())))];
    let name = "wrack".into();
    let version = env!("CARGO_PKG_VERSION").into();
    let scope_spans = vec![ScopeSpans {
        scope: Some(InstrumentationScope { name, version, ..Default::default() }),
        spans: records.into_iter().map(span).collect(),
        ..Default::default()
    }];
    let resource = Some(Resource { attributes, ..Default::default() });
    let resource_spans = vec![ResourceSpans { resource, scope_spans, ..Default::default() }];
    // On the wire this is the same as the collector's own request type.
    TracesData { resource_spans }.encode_to_vec()
}

/// How many spans a collector's answer says that it has rejected, and why, if there are any.
pub(super) fn rejection(answer: &[u8]) -> Option<(u64, String)> {
    let partial = ExportTraceServiceResponse::decode(answer).ok()?.partial_success?;
    Some((
        partial.rejected_spans.try_into().ok().filter(|&count| count > 0)?,
        partial.error_message,
    ))
}

fn span(record: Record) -> Span {
    let nanos = |time: SystemTime| {
        time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |t| t.as_nanos() as u64)
    };
    let kind = match record.role {
        Role::Server => SpanKind::Server,
        Role::Internal => SpanKind::Internal,
        Role::Client => SpanKind::Client,
    };
    Span {
        trace_id: record.trace.to_be_bytes().into(),
        span_id: record.id.to_be_bytes().into(),
        parent_span_id: record.parent.map(|id| id.to_be_bytes().into()).unwrap_or_default(),
        name: record.name,
        kind: kind.into(),
        start_time_unix_nano: nanos(record.times.0),
        end_time_unix_nano: nanos(record.times.1),
        attributes: record.attributes.into_iter().map(attribute).collect(),
        status: record.error.map(|message| Status { message, code: StatusCode::Error.into() }),
        ..Default::default()
    }
}

#[allow(clippy::needless_update, reason = "the protocol gains fields")]
fn attribute((key, value): (&str, Attribute)) -> KeyValue {
    let value = Some(match value {
        Attribute::Text(text) => any_value::Value::StringValue(text),
        Attribute::Number(number) => any_value::Value::IntValue(number),
    });
    KeyValue { key: key.into(), value: Some(AnyValue { value }), ..Default::default() }
}
