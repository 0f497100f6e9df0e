apiVersion: wicket.auth/v1alpha1
kind: Gate
metadata: {name: hello, namespace: default}
spec:
  urls: [http://localhost:4180]
  cache: Private
  port: 3000
---
# An application that prints the headers it gets. All that it says of Wicket is the label.
apiVersion: apps/v1
kind: Deployment
metadata: {name: hello, namespace: default}
spec:
  selector:
    matchLabels: {app: hello}
  template:
    metadata:
      labels: {app: hello, wicket.auth/gate: hello}
    spec:
      terminationGracePeriodSeconds: 5
      containers:
        - name: app
          image: busybox:1.37
          command: [httpd, -f, -p, "3000", -h, /www]
          ports: [{name: http, containerPort: 3000}]
          readinessProbe: {httpGet: {path: /, port: http}, periodSeconds: 2}
          volumeMounts: [{name: page, mountPath: /www/cgi-bin}]
      volumes:
        - {name: page, configMap: {name: hello, defaultMode: 493}}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: hello, namespace: default}
data:
  index.cgi: |
    #!/bin/sh
    printf 'Content-Type: text/plain\r\n\r\n'
    env | grep -E '^(HTTP_|REQUEST_URI)' | sort
---
apiVersion: v1
kind: Service
metadata: {name: hello, namespace: default}
spec:
  selector: {app: hello}
  ports: [{port: 80, targetPort: http}]
