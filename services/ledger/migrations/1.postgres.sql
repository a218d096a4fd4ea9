-- Compressing a row, or moving part of it out of line, costs more than all the rest of its insert.
ALTER TABLE deliveries
  SET (toast_tuple_target = 8160),
  ALTER entry SET STORAGE EXTERNAL,
  ALTER envelope SET STORAGE EXTERNAL;

-- These rows change all the time. With room on its page, an update touches no index.
ALTER TABLE standings SET (fillfactor = 50);
ALTER TABLE activity SET (fillfactor = 70);
