-- 1.postgres.sql defines the same tables. Times are microseconds since the Unix epoch. Text is kept
-- as its bytes, so that no encoding or collation has a say in a lookup.

-- How far each partition has been projected.
CREATE TABLE positions (
  topic        BLOB   NOT NULL,
  partition_id BIGINT NOT NULL,
  next_offset  BIGINT NOT NULL,
  PRIMARY KEY (topic, partition_id)
);

-- src/lane.rs explains the lanes, and src/place.rs the place. The large columns come last, so that
-- SQLite reads the others without them.
CREATE TABLE deliveries (
  id           BLOB   NOT NULL PRIMARY KEY,
  changed_at   BIGINT NOT NULL,
  weight       BIGINT NOT NULL, -- about the size of the delivery as the API shows it
  place        BLOB   NOT NULL,
  lane         BLOB   NOT NULL,
  client_lane  BLOB   NOT NULL,
  webhook_lane BLOB   NOT NULL,
  event_id     BLOB   NOT NULL,
  entry        BLOB   NOT NULL, -- src/entry.rs: the status and the attempts
  envelope     BLOB   NOT NULL  -- the event, and the only copy of its data
);
CREATE INDEX deliveries_by_lane    ON deliveries (lane, place);
CREATE INDEX deliveries_by_client  ON deliveries (client_lane, place);
CREATE INDEX deliveries_by_webhook ON deliveries (webhook_lane, place);
CREATE INDEX deliveries_by_event   ON deliveries (event_id);

CREATE TABLE standings (
  webhook     BLOB   NOT NULL PRIMARY KEY,
  reported_at BIGINT NOT NULL,
  waiting     BIGINT NOT NULL,
  standing    BLOB   NOT NULL
);

CREATE TABLE activity (
  webhook         BLOB   NOT NULL,
  hour_start      BIGINT NOT NULL,
  succeeded       BIGINT NOT NULL,
  failed          BIGINT NOT NULL,
  duration_micros BIGINT NOT NULL,
  PRIMARY KEY (webhook, hour_start)
);
CREATE INDEX activity_by_hour ON activity (hour_start);

CREATE TABLE receipts (
  receipt   BIGINT NOT NULL PRIMARY KEY,
  issued_at BIGINT NOT NULL,
  refusal   BLOB   NOT NULL -- empty if the request was sent
);

CREATE TABLE dead_letters (
  id               BIGINT NOT NULL PRIMARY KEY, -- its offset in `dead-letters`
  set_aside_at     BIGINT NOT NULL,
  weight           BIGINT NOT NULL,
  source_topic     BLOB   NOT NULL,
  source_partition BIGINT NOT NULL,
  source_offset    BIGINT NOT NULL,
  letter           BLOB   NOT NULL,
  UNIQUE (source_topic, source_partition, source_offset)
);
CREATE INDEX dead_letters_by_time ON dead_letters (set_aside_at);
