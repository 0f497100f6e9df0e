apiVersion: v2
name: wicket
description: Sign-in and token checks in front of any workload
type: application
version: 0.1.0
appVersion: 0.1.0
