-- Resolves a product from an export, with the sqlite3 shell alone:
--   calkb export rules.db
--   sqlite3 rules.db < examples/resolve.sql
-- It leaves the stored query in calkb-query.sql, since the shell can run only what is in a file.
.bail on
.headers off
.mode list
.once calkb-query.sql
SELECT sql FROM queries WHERE name = 'resolve';

.parameter init
INSERT INTO temp.sqlite_parameters VALUES (':facts', json_object(
  'mission', 'ERS-2',
  'product_type', 'PRI',
  'facility', 'UK-PAF',
  'processing_date', '1996-04-25',
  'acquisition_time', '1996-04-01'));

.headers on
SELECT name, version, digest FROM edition;
.read calkb-query.sql
