# README.md and values.schema.json are generated from this file by `make generate`.

## Settings

# Hookline's settings, under the names that they have in the settings file. With `kafka.brokers`, each role is a
# workload of its own. Without, one pod runs them all on the embedded log. Secrets given here go into a Secret.
# @schema {$ref: "#/definitions/config"}
config:
  listen: "[::]:8080"
  ops_listen: "[::]:9090"
  data_dir: /var/lib/hookline

# The Secret that holds the secret settings that `config` does not give. A role gets only those that it needs.
existingSecret: ""

secretKeys:
  # The key in `existingSecret` that holds `operator_key`.
  operatorKey: operator_key
  # The key that holds `encryption_keys`, separated by commas.
  encryptionKeys: encryption_keys
  # The key that holds `ledger.url`. With the embedded log, the Secret need not have it.
  ledgerUrl: ledger_url
  # The key that holds `egress.proxy`, if there is a proxy.
  egressProxy: ""
  # Properties of `kafka.client` and the keys that hold them, such as `sasl.password: kafka_password`.
  # @schema {$ref: "#/definitions/strings"}
  kafkaClient: {}

# Dialect files by name, such as `--set-file dialects.chat=chat.toml`.
# @schema {type: object, propertyNames: {pattern: "^[A-Za-z0-9][A-Za-z0-9_.-]*$"}, additionalProperties: {type: string}}
dialects: {}

extraRoots:
  # Certificate authorities in PEM, trusted for endpoints beside the system's.
  pem: ""
  # Or a ConfigMap that holds them.
  existingConfigMap: ""
  # Or a Secret that holds them.
  existingSecret: ""
  # Their key in that ConfigMap or Secret.
  key: ca.crt

## The image and names

image:
  # In a published chart, the image of its release. From a clone, build `deploy/Dockerfile` and name it here.
  repository: hookline
  # By default, the chart's `appVersion`.
  tag: ""
  # Such as `sha256:…`. It replaces the tag.
  digest: ""
  # When to pull it.
  # @schema {enum: [Always, IfNotPresent, Never]}
  pullPolicy: IfNotPresent

# Secrets for the registry, each as `name: …`.
imagePullSecrets: []
# Replaces the chart's name in names and labels.
nameOverride: ""
# Replaces the start of every object's name.
fullnameOverride: ""
# Labels for every object.
# @schema {$ref: "#/definitions/strings"}
commonLabels: {}

serviceAccount:
  # Whether to make one. It has no rights, and its token is never mounted.
  create: true
  # By default the release's full name, or `default` if none is made.
  name: ""
  # Its annotations.
  # @schema {$ref: "#/definitions/strings"}
  annotations: {}

## Every role

# Replicas of each role. By default 2, or 1 with the embedded log.
# @schema {type: [integer, "null"], minimum: 0}
replicaCount: null
# Requests and limits. When given, they replace `defaultResources`.
resources: {}
# More environment variables, such as `OTEL_EXPORTER_OTLP_ENDPOINT`. They win over `config` and `existingSecret`.
# @schema {type: array, items: {type: object, required: [name]}}
extraEnv: []
# ConfigMaps and Secrets to take variables from.
extraEnvFrom: []
# More volumes, such as Kafka's client certificate.
extraVolumes: []
# Where to mount them.
extraVolumeMounts: []
# Containers beside Hookline, such as a database proxy. Their `securityContext` is laid over Hookline's. From
# Kubernetes 1.29 they start before it and stop after it.
# @schema {type: array, items: {type: object, required: [name, image]}}
sidecars: []
# Annotations for the pods.
# @schema {$ref: "#/definitions/strings"}
podAnnotations: {}
# Labels for the pods.
# @schema {$ref: "#/definitions/strings"}
podLabels: {}
# The labels of the nodes to run on.
# @schema {$ref: "#/definitions/strings"}
nodeSelector: {}
# The taints to tolerate.
tolerations: []
# By default, a role's replicas prefer different nodes.
affinity: {}
# By default, a role's replicas are spread over zones where that is possible.
topologySpreadConstraints: []
# The pods' priority class.
priorityClassName: ""
# The time to stop in. A pod exits as soon as it has drained.
terminationGracePeriodSeconds: 60
# The size of `data_dir` on Kafka, an `emptyDir` on the node's disk. The debouncer and the dispatcher stay within it,
# and request it as `ephemeral-storage` unless `resources` names that.
scratchSize: 1Gi

# The pods' security context. Where the platform assigns ids, as OpenShift does, set the three ids to null.
# @schema {type: object}
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}

# The containers' security context.
# @schema {type: object}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

# The timing of the first probe of `/healthz`, which does not wait for the broker.
# @schema {$ref: "#/definitions/probe"}
startupProbe: {periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 60}
# The timing of `/healthz`, which fails only when a loop has stopped turning.
# @schema {$ref: "#/definitions/probe"}
livenessProbe: {periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 3}
# The timing of `/readyz`, which fails while the broker is unreachable or state is being restored.
# @schema {$ref: "#/definitions/probe"}
readinessProbe: {periodSeconds: 5, timeoutSeconds: 3, failureThreshold: 3}

podDisruptionBudget:
  # Whether each role gets one. The pod of the embedded log never does.
  enabled: true
  # A number or a percentage. Zero would block every drain of a node.
  # @schema {type: [integer, string], minimum: 1, pattern: "^[1-9][0-9]*%$"}
  maxUnavailable: 1

autoscaling:
  # Scales on CPU, with a HorizontalPodAutoscaler.
  enabled: false
  # The fewest replicas.
  # @schema {type: integer, minimum: 1}
  minReplicas: 2
  # The most replicas. For every role but the API, it is capped at the partition count.
  # @schema {type: integer, minimum: 1}
  maxReplicas: 8
  # The share of the CPU request to aim for.
  targetCPUUtilizationPercentage: 75

keda:
  # Scales every role but the API on its consumer lag, with a KEDA ScaledObject.
  enabled: false
  # The fewest replicas. Never zero, since retries and bursts come due without any lag.
  # @schema {type: integer, minimum: 1}
  minReplicas: 2
  # The most replicas, capped at the partition count.
  # @schema {type: integer, minimum: 1}
  maxReplicas: 24
  # Unread records for each replica.
  lagThreshold: 2000
  # More topics whose lag scales the router. Name those that a pattern in `config.kafka.topics` finds.
  # @schema {type: array, items: {type: string}}
  topics: []
  # Your own TriggerAuthentication for the broker, as `name: …`. By default, one is made from `config.kafka.client`.
  authenticationRef: {}
  # Settings that are laid over each Kafka trigger, such as `bootstrapServers`.
  # @schema {$ref: "#/definitions/strings"}
  metadata: {}

## One role

# Any value of the section above, for the API alone. Maps are merged and the `extra…` lists are joined. Other lists,
# `resources` and `affinity` are replaced.
# @schema {$ref: "#/definitions/role"}
api: {}
# The same for the router.
# @schema {$ref: "#/definitions/role"}
router: {}
# The same for the debouncer.
# @schema {$ref: "#/definitions/role"}
debouncer:
  scratchSize: 5Gi
# The same for the dispatcher, and for the one pod of the embedded log. Its backlog spills to `data_dir`, and it waits
# for its requests in flight, which a webhook may give 300 s.
# @schema {$ref: "#/definitions/role"}
dispatcher:
  scratchSize: 20Gi
  terminationGracePeriodSeconds: 345
# The same for the ledger.
# @schema {$ref: "#/definitions/role"}
ledger: {}

## Default resources

# docs/performance.md has the rule for sizing these. A CPU limit also bounds the number of threads.

defaultResources:
  # For the API.
  # @schema {type: object}
  api: {requests: {cpu: 100m, memory: 96Mi}, limits: {cpu: "2", memory: 384Mi}}
  # For the router.
  # @schema {type: object}
  router: {requests: {cpu: 100m, memory: 96Mi}, limits: {cpu: "2", memory: 256Mi}}
  # For the debouncer.
  # @schema {type: object}
  debouncer: {requests: {cpu: 50m, memory: 96Mi}, limits: {cpu: "2", memory: 256Mi}}
  # For the dispatcher.
  # @schema {type: object}
  dispatcher: {requests: {cpu: 250m, memory: 256Mi}, limits: {cpu: "2", memory: 512Mi}}
  # For the ledger.
  # @schema {type: object}
  ledger: {requests: {cpu: 100m, memory: 96Mi}, limits: {cpu: "2", memory: 256Mi}}
  # For the one pod of the embedded log.
  # @schema {type: object}
  all: {requests: {cpu: 250m, memory: 256Mi}, limits: {cpu: "2", memory: 768Mi}}
  # For the setup job.
  # @schema {type: object}
  setup: {requests: {cpu: 50m, memory: 64Mi}, limits: {cpu: "1", memory: 256Mi}}
  # For the pod of `helm test`.
  # @schema {type: object}
  test: {requests: {cpu: 50m, memory: 64Mi}, limits: {cpu: "1", memory: 256Mi}}

## The embedded log's volume

persistence:
  # Without it, everything is lost with the pod. It has no effect on Kafka.
  enabled: true
  # Its size. An upgrade that changes it is refused, with the commands that grow the volume.
  size: 10Gi
  # By default, the cluster's.
  storageClass: ""
  # A PersistentVolumeClaim to use instead.
  existingClaim: ""

## Jobs

setup:
  # Runs `hookline setup` before each upgrade, and on Kafka before the install, so that bad settings stop it before
  # any pod is replaced.
  enabled: true
  # How long it keeps trying a broker or a database that cannot be used. The job has 280 s in all.
  wait: 30s
  # Annotations for the job and the objects that it uses. They win over the chart's hook annotations.
  # @schema {$ref: "#/definitions/strings"}
  annotations: {}
  # Replaces `sidecars` for this job.
  # @schema {type: [array, "null"], items: {type: object, required: [name, image]}}
  sidecars: null
  # Variables for this job alone, such as credentials that may create topics.
  # @schema {type: array, items: {type: object, required: [name]}}
  extraEnv: []
  # Annotations for its pod, such as one that keeps a mesh's sidecar out.
  # @schema {$ref: "#/definitions/strings"}
  podAnnotations: {}

test:
  # Whether `helm test` has a pod to run.
  enabled: true
  # Annotations for that pod.
  # @schema {$ref: "#/definitions/strings"}
  podAnnotations: {}

## Reaching the API

service:
  # The type of the API's Service.
  # @schema {enum: [ClusterIP, NodePort, LoadBalancer]}
  type: ClusterIP
  # Its port, for REST, gRPC and the console.
  port: 8080
  # That port's protocol. With `kubernetes.io/h2c` a Gateway speaks HTTP/2 to it, which gRPC needs.
  appProtocol: ""
  # Its annotations.
  # @schema {$ref: "#/definitions/strings"}
  annotations: {}

ingress:
  # Makes an Ingress. Its first host is the default of `config.public_url`.
  enabled: false
  # Its class.
  className: ""
  # Its annotations.
  # @schema {$ref: "#/definitions/strings"}
  annotations: {}
  # Each has a `host`, and may have `paths` with `path` and `pathType`.
  # @schema {$ref: "#/definitions/hosts"}
  hosts: []
  # Each has `hosts` and a `secretName`.
  tls: []

httpRoute:
  # Makes a Gateway API route. Its first host name, over HTTPS, is the default of `config.public_url`.
  enabled: false
  # The Gateways to attach to.
  parentRefs: []
  # Its host names.
  # @schema {type: array, items: {type: string}}
  hostnames: []
  # Such as `request: 330s`. A test or a redelivery waits for its endpoint, for longer than many Gateways allow.
  # @schema {properties: {request: {type: string}, backendRequest: {type: string}}}
  timeouts: {}
  # Its annotations.
  # @schema {$ref: "#/definitions/strings"}
  annotations: {}

networkPolicy:
  # Makes a policy for each role. Beyond the rules below, only dispatchers may call public addresses and
  # `config.egress.allow_networks`, less `config.egress.deny_networks`.
  enabled: false
  # The peers that may call the API. By default, any.
  apiFrom: []
  # The peers that may read health and metrics. By default, any pod in the cluster.
  metricsFrom: []
  # Rules for reaching Kafka, its OIDC issuer, PostgreSQL, a trace collector and a proxy. By default, any address on
  # the ports that `config` and `extraEnv` give them, and on 5432, 4317 and 4318.
  egress: []
  # Rules that are added to those, such as for a port that is only in a Secret, or for a sidecar.
  extraEgress: []
  # The ports of the cluster's DNS pods. OpenShift's listen on 5353.
  # @schema {type: array, minItems: 1, items: {type: integer}}
  dnsPorts: [53, 5353]

## Monitoring

serviceMonitor:
  # Has the Prometheus Operator scrape every pod.
  enabled: false
  # How often.
  interval: 30s
  # The labels by which your Prometheus selects it.
  # @schema {$ref: "#/definitions/strings"}
  labels: {}

prometheusRule:
  # Installs Hookline's alerts as a PrometheusRule.
  enabled: false
  # The label matchers that pick this installation's series, such as `job="hooks"`. By default its `namespace`, and
  # with `serviceMonitor` its `service` too.
  selector: ""
  # The labels by which your Prometheus selects it.
  # @schema {$ref: "#/definitions/strings"}
  labels: {}

dashboards:
  # Installs Hookline's dashboards as a ConfigMap, for Grafana's sidecar.
  enabled: false
  # The labels that the sidecar looks for.
  # @schema {$ref: "#/definitions/strings"}
  labels: {grafana_dashboard: "1"}
  # Its annotations, such as the folder's.
  # @schema {$ref: "#/definitions/strings"}
  annotations: {}
