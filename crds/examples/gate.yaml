# Pods opt in with the label  wicket.auth/gate: wiki
apiVersion: wicket.auth/v1alpha1
kind: Gate
metadata: {name: wiki, namespace: default}
spec:
  urls: [https://wiki.example.com]
  cache: Private
  port: 3000
  routes:
    - {path: /static/**, public: true}
    - {path: /admin/**, roles: [owner, admin]}
    - {path: /api/**, methods: [GET], scopes: [read], rateLimit: {requests: 120, per: 1m}}
    - {path: /api/**, scopes: [write]}
