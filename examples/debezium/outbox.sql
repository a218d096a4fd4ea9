-- Insert a row in the same transaction as the change that it describes.
CREATE TABLE outbox (
    id            uuid PRIMARY KEY DEFAULT gen_random_uuid(), -- the event's id
    aggregatetype text NOT NULL,                              -- 'trip' goes to the topic outbox.trip
    aggregateid   text NOT NULL,                              -- the record's key and the event's subject
    type          text NOT NULL,                              -- such as 'trip.updated'
    account_id    text NOT NULL,
    payload       json NOT NULL                               -- the event's data; jsonb would reorder its members
);
