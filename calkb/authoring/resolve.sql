-- Every parameter of one product. :facts is a JSON object, spelt as calkb writes a product.
-- It gives the rows parameter, rule, value (JSON) and error. A refusal puts its code in every row.
WITH
written AS MATERIALIZED (
  SELECT key AS name, type, atom FROM json_each(:facts) WHERE type <> 'null'
),
-- The facts as given, with those that they imply. on_demand only stands in for a processing date.
given AS MATERIALIZED (
  SELECT * FROM written WHERE name <> 'on_demand' OR 'processing_date' NOT IN (SELECT name FROM written)
  UNION ALL
  SELECT implied.key, implied.type, implied.atom
  FROM written JOIN fact_values ON fact = name AND fact_values.value = written.atom,
    json_each(implies) AS implied
  WHERE implied.key NOT IN (SELECT name FROM written)
),
split AS (
  SELECT given.*, kind, takes_others, lowest, highest,
    substr(atom, 1, 10) AS day,
    rtrim(replace(substr(atom, 12), '+00:00', ''), 'Z') AS clock,
    substr(atom, 1, length(atom) - length(ltrim(atom, '0123456789.'))) AS digits,
    ltrim(atom, '0123456789.') AS suffix,
    (SELECT covered FROM fact_values WHERE fact = name AND value = atom) AS covered
  FROM given LEFT JOIN facts USING (name)
),
-- A label, or the first and the last value that a fact could have, in the form of conditions.low and high.
parsed AS MATERIALIZED (
  SELECT *,
    CASE kind
      WHEN 'label' THEN iif(covered, atom, 'other')
      WHEN 'flag' THEN type
    END AS label,
    CASE
      WHEN kind IN ('number', 'count') THEN atom
      WHEN kind IN ('date', 'time') THEN day || 'T' || clock || substr('00:00:00.000000', length(clock) + 1)
      WHEN kind = 'version' AND digits GLOB '[0-9]*' AND digits NOT GLOB '*.' AND digits NOT GLOB '*..*'
        AND suffix NOT GLOB '*[^A-Za-z0-9_]*' THEN (
          SELECT substr(group_concat(printf('%06d', value), '') || printf('%030d', 0), 1, 30)
          FROM json_each('["' || replace(digits, '.', '","') || '"]'))
    END AS first,
    iif(kind = 'time' AND clock = '', day || 'T23:59:59.999999', NULL) AS end_of_day
  FROM split
),
faults AS (
  SELECT 'invalid-fact' AS code FROM parsed WHERE NOT coalesce(CASE kind
    WHEN 'flag' THEN type IN ('true', 'false')
    WHEN 'number' THEN type IN ('integer', 'real') AND atom BETWEEN lowest AND highest
    WHEN 'count' THEN type IN ('integer', 'real') AND atom BETWEEN lowest AND highest AND atom = round(atom)
    WHEN 'date' THEN type = 'text' AND date(day, '+0 days') = atom
    WHEN 'time' THEN type = 'text' AND date(day, '+0 days') = day AND (atom = day OR (
      time(substr(clock, 1, 8), '+0 seconds') = substr(clock, 1, 8) AND clock NOT GLOB '*[^0-9:.]*'))
    -- Text that is no number counts as no version, unless it is a number in another spelling.
    WHEN 'version' THEN type = 'text' AND (first IS NOT NULL OR (
      'processor' IN (SELECT name FROM written) AND atom NOT GLOB '[vV. ]*' AND atom NOT GLOB '[0-9]*[, ]*'))
    -- Another name is taken only if it is unlike the known ones, so that a misspelling selects no other rules.
    WHEN 'label' THEN type = 'text' AND (covered IS NOT NULL OR (takes_others AND NOT EXISTS (
      SELECT 1 FROM fact_values, json_each(spellings) AS spelling, (
        SELECT lower(replace(replace(replace(replace(replace(
          parsed.atom, '-', ''), '_', ''), ' ', ''), '/', ''), '.', '')) AS bare)
      WHERE fact = name AND (bare = spelling.atom
        OR (takes_version AND instr(bare, spelling.atom) = 1
          AND ltrim(substr(bare, length(spelling.atom) + 1), 'version') GLOB '[0-9]*')
        OR (name = 'processor' AND spelling.key = 0 AND NOT unguarded AND (
        instr(bare, spelling.atom) OR (length(bare) = length(spelling.atom)
          AND trim(bare, spelling.atom) = '' AND trim(spelling.atom, bare) = '')))))))
  END, 0)
  UNION ALL
  SELECT 'invalid-fact' WHERE json_type(:facts) <> 'object'
    OR (SELECT count(*) <> count(DISTINCT name) FROM written)
    OR (SELECT count(*) = 1 FROM written WHERE name IN ('ellipsoid_a_km', 'ellipsoid_b_km'))
  UNION ALL
  SELECT 'invalid-fact' FROM parsed AS later JOIN facts USING (name) JOIN parsed AS earlier ON earlier.name = not_before
  WHERE later.day < earlier.day
  UNION ALL
  SELECT 'invalid-fact' FROM parsed WHERE name = 'facility' AND label = 'other' AND NOT EXISTS (
    SELECT 1 FROM given JOIN fact_values ON fact = name AND value = atom WHERE any_facility
    UNION ALL SELECT 1 FROM given WHERE name = 'foreign_processor' AND type = 'true')
  UNION ALL
  SELECT 'unsupported-product' FROM parsed WHERE NOT covered
),
-- Each fact that a rule tests. One that is left out is absent, or else could have any value.
known AS MATERIALIZED (
  SELECT facts.name,
    coalesce(label, iif(left_out = 'absent' AND first IS NULL,
      CASE facts.kind WHEN 'label' THEN 'none' WHEN 'flag' THEN 'false' ELSE 'absent' END, NULL)) AS label,
    coalesce(first, iif(left_out = 'absent' OR facts.kind IN ('label', 'flag'), NULL, coalesce(
      (SELECT day || 'T00:00:00.000000' FROM parsed WHERE name = facts.not_before), facts.lowest, ''))) AS first,
    coalesce(end_of_day, first,
      (SELECT day || 'T23:59:59.999999' FROM parsed JOIN facts AS later USING (name)
       WHERE later.not_before = facts.name), facts.highest, 'z') AS last
  FROM facts LEFT JOIN parsed USING (name)
  WHERE facts.name IN (SELECT fact FROM conditions)
),
-- The rules that no fact rules out.
possible AS MATERIALIZED (
  SELECT id, parameter, precedence, error_code, rules_out FROM rules
  WHERE kind <> 'warning' AND NOT EXISTS (
    SELECT 1 FROM conditions AS tested CROSS JOIN known ON name = tested.fact
    WHERE tested.rule = id AND NOT EXISTS (
      SELECT 1 FROM conditions WHERE rule = id AND fact = name AND iif(value IS NULL,
        first IS NOT NULL AND coalesce(low <= last, 1) AND coalesce(first < high, 1),
        value = label OR (label IS NULL AND first IS NULL AND value <> 'other'))))
),
-- The facts on which it still depends whether they match.
undecided AS MATERIALIZED (
  SELECT DISTINCT id, name, rules_out
  FROM possible CROSS JOIN conditions AS tested ON tested.rule = id CROSS JOIN known ON name = tested.fact
  WHERE label IS NULL AND first IS NOT last AND iif(first IS NULL,
    (SELECT count(*) FROM conditions WHERE rule = id AND fact = name AND value <> 'other')
      < (SELECT count(*) FROM fact_values WHERE fact = name AND covered),
    NOT EXISTS (SELECT 1 FROM conditions WHERE rule = id AND fact = name AND value IS NULL
      AND coalesce(low <= first, 1) AND coalesce(last < high, 1)))
),
-- For each parameter, the rules that could win: all down to the first that surely matches.
-- A refusal of what cannot exist, such as a date outside the mission, is no alternative.
contenders AS MATERIALIZED (
  SELECT * FROM (
    SELECT *, min(iif(is_sure, precedence, NULL)) OVER (PARTITION BY parameter) AS first_sure
    FROM (SELECT *, id NOT IN (SELECT id FROM undecided) AS is_sure FROM possible))
  WHERE coalesce(precedence <= first_sure, 1) AND (is_sure OR NOT rules_out)
),
-- They must all give the same. With min(), SQLite takes the other columns from the row that has it.
winners AS MATERIALIZED (
  SELECT contenders.parameter, id, value, number, from_fact, from_parameter, times, min(contenders.precedence),
    CASE
      WHEN contenders.parameter = 'scope' AND first_sure IS NULL THEN 'missing-fact'
      WHEN count(DISTINCT coalesce(rules.error_code,
        value || coalesce(from_fact, '') || coalesce(from_parameter, '') || quote(times))) > 1 THEN 'missing-fact'
      ELSE rules.error_code
    END AS error
  FROM contenders JOIN rules USING (id) GROUP BY contenders.parameter
),
answers AS MATERIALIZED (
  SELECT name, position, winner.id, winner.value, winner.error,
    coalesce(winner.from_fact, winner.from_parameter) IS NOT NULL AS is_derived,
    coalesce(base.number, (SELECT atom FROM given WHERE name = coalesce(winner.from_fact, base.from_fact)))
      * (iif(base.from_fact IS NULL, 1, base.times) * winner.times) AS derived
  FROM parameters LEFT JOIN winners AS winner ON winner.parameter = name
    LEFT JOIN winners AS base ON base.parameter = winner.from_parameter
),
refusal AS MATERIALIZED (
  SELECT coalesce(
    (SELECT min(code) FROM faults),
    (SELECT error FROM winners WHERE parameter = 'scope'),
    -- Two such refusals may leave no value of the fact that could exist.
    (SELECT 'missing-fact' FROM undecided WHERE rules_out GROUP BY name HAVING count(*) > 1),
    (SELECT error FROM answers WHERE error IS NOT NULL ORDER BY position),
    (SELECT 'missing-fact' FROM answers WHERE id IS NULL OR (is_derived AND derived IS NULL))) AS code
)
SELECT name AS parameter,
  iif(code IS NULL, id, NULL) AS rule,
  CASE
    WHEN code IS NOT NULL THEN NULL
    WHEN NOT is_derived THEN value
    WHEN CAST(printf('%!.15g', derived) AS REAL) = derived THEN printf('%!.15g', derived)
    ELSE printf('%!.17g', derived)
  END AS value,
  code AS error
FROM answers, refusal
ORDER BY position;
