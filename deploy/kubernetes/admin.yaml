# A place to run commands, since the replicas' names are known only inside Kubernetes. Delete it when you are done.
apiVersion: v1
kind: Pod
metadata:
  name: strongkv-admin
spec:
  automountServiceAccountToken: false
  enableServiceLinks: false
  terminationGracePeriodSeconds: 1
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    runAsGroup: 10001
    fsGroup: 10001
    seccompProfile: { type: RuntimeDefault }
  containers:
    - name: admin
      image: strongkv:0.1.0
      # A copy, which a change of members can refresh.
      command: [sh, -c, "cp /etc/strongkv/cluster.json /work/ && exec sleep infinity"]
      env:
        - { name: STRONGKV_CLUSTER, value: /work/cluster.json }
        - { name: STRONGKV_KEY, value: /run/strongkv/admin.key }
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: { drop: [ALL] }
      volumeMounts:
        - { name: cluster, mountPath: /etc/strongkv, readOnly: true }
        - { name: key, mountPath: /run/strongkv, readOnly: true }
        - { name: work, mountPath: /work }
  volumes:
    - name: cluster
      configMap: { name: strongkv-cluster }
    - name: key
      # 288 is 0440.
      secret: { secretName: strongkv-admin, defaultMode: 288 }
    - name: work
      emptyDir: {}
