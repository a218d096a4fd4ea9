apiVersion: v2
name: hookline
description: An event-sourced webhook dispatcher
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"
keywords: [webhooks, kafka]
annotations:
  licenses: Apache-2.0
