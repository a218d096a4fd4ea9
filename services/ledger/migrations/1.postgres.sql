-- The same tables as in 1.sqlite.sql, which explains them, and then how PostgreSQL is to store them.

CREATE TABLE positions (
  topic        BYTEA  NOT NULL,
  partition_id BIGINT NOT NULL,
  next_offset  BIGINT NOT NULL,
  PRIMARY KEY (topic, partition_id)
);

CREATE TABLE deliveries (
  id           BYTEA  NOT NULL PRIMARY KEY,
  changed_at   BIGINT NOT NULL,
  weight       BIGINT NOT NULL,
  place        BYTEA  NOT NULL,
  lane         BYTEA  NOT NULL,
  client_lane  BYTEA  NOT NULL,
  webhook_lane BYTEA  NOT NULL,
  event_id     BYTEA  NOT NULL,
  entry        BYTEA  NOT NULL,
  envelope     BYTEA  NOT NULL
);
CREATE INDEX deliveries_by_lane    ON deliveries (lane, place);
CREATE INDEX deliveries_by_client  ON deliveries (client_lane, place);
CREATE INDEX deliveries_by_webhook ON deliveries (webhook_lane, place);
CREATE INDEX deliveries_by_event   ON deliveries (event_id);

CREATE TABLE standings (
  webhook     BYTEA  NOT NULL PRIMARY KEY,
  reported_at BIGINT NOT NULL,
  waiting     BIGINT NOT NULL,
  standing    BYTEA  NOT NULL
);

CREATE TABLE activity (
  webhook         BYTEA  NOT NULL,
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
  refusal   BYTEA  NOT NULL
);

CREATE TABLE dead_letters (
  id               BIGINT NOT NULL PRIMARY KEY,
  set_aside_at     BIGINT NOT NULL,
  weight           BIGINT NOT NULL,
  source_topic     BYTEA  NOT NULL,
  source_partition BIGINT NOT NULL,
  source_offset    BIGINT NOT NULL,
  letter           BYTEA  NOT NULL,
  UNIQUE (source_topic, source_partition, source_offset)
);
CREATE INDEX dead_letters_by_time ON dead_letters (set_aside_at);

-- Compressing a row, or moving part of it out of line, costs more than all the rest of its insert.
ALTER TABLE deliveries
  SET (toast_tuple_target = 8160),
  ALTER entry SET STORAGE EXTERNAL,
  ALTER envelope SET STORAGE EXTERNAL;

-- These rows change all the time. With room on its page, an update touches no index.
ALTER TABLE standings SET (fillfactor = 50);
ALTER TABLE activity SET (fillfactor = 70);
