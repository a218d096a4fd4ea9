# The parts of the chart's schema that cannot be read from values.yaml. An object with `properties` has no others.
strings: {type: object, additionalProperties: {type: string}}
text: &text {type: string}
texts: &texts {type: [array, string], items: *text}
count: &count {type: integer, minimum: 1}
address: &address {type: string, pattern: ":[0-9]+$"}

probe:
  properties:
    initialDelaySeconds: {type: integer, minimum: 0}
    periodSeconds: *count
    timeoutSeconds: *count
    successThreshold: *count
    failureThreshold: *count

hosts:
  type: array
  items:
    required: [host]
    properties:
      host: *text
      paths: {type: array, items: {required: [path], properties: {path: *text, pathType: *text}}}

limits:
  properties:
    max_webhooks: {type: integer, minimum: 0}
    per_minute: *count
    per_day: *count
    per_month: *count
    concurrency: *count

config:
  required: [listen, ops_listen, data_dir]
  properties:
    listen: *address
    ops_listen: *address
    public_url: *text
    data_dir: *text
    scratch_size: {type: [string, integer]}
    instance: *text
    operator_key: *text
    operator_key_file: *text
    encryption_keys: *texts
    encryption_keys_file: *text
    default_dialect: *text
    dialects_dir: *text
    trace_internals: {type: boolean}
    console:
      properties:
        trace_url: *text
    kafka:
      properties:
        brokers: *texts
        prefix: *text
        topics: *texts
        partitions: {type: integer, minimum: 1, maximum: 4096}
        replication_factor: {type: integer}
        client: {type: object}
    ledger:
      properties:
        url: *text
        url_file: *text
        retention: *text
    egress:
      properties:
        allow_http: {type: boolean}
        allow_networks: *texts
        deny_networks: *texts
        extra_roots: *text
        proxy: *text
        proxy_file: *text
        name_servers: *texts
        max_in_flight: *count
    limits: {$ref: "#/definitions/limits"}
    plans: {type: object, additionalProperties: {$ref: "#/definitions/limits"}}
    debounce:
      type: array
      items:
        properties: {types: *texts, quiet: *text, max_wait: *text, subject: *text}
    event_types:
      type: object
      additionalProperties:
        properties: {description: *text, example: *text, thin: *texts, link: *text}
