# Any daemon takes any feed's events over HTTP, and passes them through Kafka.
apiVersion: v1
kind: Service
metadata:
  name: online-submod
spec:
  selector: {app.kubernetes.io/name: online-submod, app.kubernetes.io/component: daemon}
  ports:
    - {name: http, port: 8321, targetPort: http}
---
# One address for each pod, ready or not, so that Prometheus can find them all through DNS.
apiVersion: v1
kind: Service
metadata:
  name: online-submod-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: online-submod}
  ports:
    - {name: http, port: 8321, targetPort: http}
