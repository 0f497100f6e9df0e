# An application that knows nothing of Wicket. It greets whoever its X-User-Name header names.
apiVersion: apps/v1
kind: Deployment
metadata: {name: hello}
spec:
  selector:
    matchLabels: {app: hello}
  template:
    metadata:
      labels: {app: hello}
    spec:
      terminationGracePeriodSeconds: 2
      containers:
        - name: app
          image: busybox:1.37
          command: [httpd, -f, -p, "3000", -h, /www]
          ports: [{name: http, containerPort: 3000}]
          volumeMounts: [{name: page, mountPath: /www/cgi-bin}]
      volumes:
        - {name: page, configMap: {name: hello, defaultMode: 493}}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: hello}
data:
  index.cgi: |
    #!/bin/sh
    printf 'Content-Type: text/plain\r\n\r\nHello, %s.\n' "${HTTP_X_USER_NAME:-stranger}"
---
apiVersion: v1
kind: Service
metadata: {name: hello}
spec:
  selector: {app: hello}
  ports: [{port: 80, targetPort: http}]
