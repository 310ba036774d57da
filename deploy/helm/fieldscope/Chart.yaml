apiVersion: v2
name: fieldscope
description: Finds N+1 patterns, slow resolvers and cross-region fan-out in GraphQL traces
type: application
version: 0.1.0
appVersion: 0.1.0
# For the pod-index label and the sleep hook.
kubeVersion: ">=1.30.0-0"
keywords: [graphql, opentelemetry, tracing]
