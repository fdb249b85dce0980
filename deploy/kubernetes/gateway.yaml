# The portal and the API, from every replica of the gateway. Put an ingress that ends TLS in front of it.
apiVersion: v1
kind: Service
metadata: {name: gateway}
spec:
  selector: {app: gateway}
  ports: [{name: http, port: 80, targetPort: 8000}]
