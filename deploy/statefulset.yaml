# Untested: this has not been run. Set `image` to your build of deploy/Dockerfile, and make a secret:
#   kubectl create secret generic shuntd --from-literal=password=... --from-literal=group=...
# Clients in the namespace use shuntd:6379, or shuntd:26379 as their Sentinel.
# After a change of the secret, delete the pods one after another. A rolling update would stop at
# the first, which is not ready until a majority has the same password.

apiVersion: v1
kind: Service
metadata:
  name: shuntd-members
spec:
  clusterIP: None
  # No member is ready before they have found each other.
  publishNotReadyAddresses: true
  selector: { app: shuntd }
---
apiVersion: v1
kind: Service
metadata:
  name: shuntd
spec:
  selector: { app: shuntd }
  ports:
    - { name: redis, port: 6379 }
    - { name: sentinel, port: 26379 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: shuntd
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: shuntd }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: shuntd
spec:
  serviceName: shuntd-members
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: shuntd }
  template:
    metadata:
      labels: { app: shuntd }
    spec:
      securityContext:
        fsGroup: 999
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app: shuntd }
      containers:
        - name: shuntd
          image: shuntd
          args:
            - --members
            - shuntd-0.shuntd-members:6379,shuntd-1.shuntd-members:6379,shuntd-2.shuntd-members:6379
            - --announce
            - $(POD).shuntd-members:6379
            - --sentinel-port
            - "26379"
            - --http-port
            - "9121"
            - --requirepass-file
            - /secrets/password
            - --group-secret-file
            - /secrets/group
          ports:
            - { name: http, containerPort: 9121 }
          env:
            - name: POD
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
          # A rolling update goes on only when the member votes and has its data again.
          readinessProbe:
            periodSeconds: 2
            httpGet: { path: /healthz, port: http }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: secrets, mountPath: /secrets, readOnly: true }
      volumes:
        - name: secrets
          secret: { secretName: shuntd }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
