//! Stands in for a `COMMIT` on PostgreSQL, within a transaction that must stay open: it checks the deferred
//! constraints, and leaves each constraint timed as it is declared.

/// This names each constraint, since `SET CONSTRAINTS ALL` would also hold for those that are made later. A
/// name that several constraints share, not all of them deferred, is left for the real commit.
const BY_NAME: &str = "DO $$ DECLARE names text; BEGIN
    SELECT string_agg(name, ', ') INTO names FROM (
        SELECT format('%s.%I', connamespace::regnamespace, conname) AS name FROM pg_constraint
        WHERE has_schema_privilege(connamespace, 'USAGE') AND NOT pg_is_other_temp_schema(connamespace)
        GROUP BY connamespace, conname HAVING bool_and(condeferred)) AS deferred;
    IF names IS NOT NULL THEN
        EXECUTE 'SET CONSTRAINTS ' || names || ' IMMEDIATE';
        EXECUTE 'SET CONSTRAINTS ' || names || ' DEFERRED';
    END IF;
END $$";

/// Nothing undoes a script's own `SET CONSTRAINTS`, so this sets the timing of every constraint again.
const ALL: &str = "DO $$ DECLARE name text; BEGIN
    SET CONSTRAINTS ALL IMMEDIATE;
    SET CONSTRAINTS ALL DEFERRED;
    FOR name IN SELECT format('%s.%I', connamespace::regnamespace, conname) FROM pg_constraint
        WHERE condeferrable AND has_schema_privilege(connamespace, 'USAGE')
            AND NOT pg_is_other_temp_schema(connamespace)
        GROUP BY connamespace, conname HAVING NOT bool_or(condeferred)
    LOOP EXECUTE 'SET CONSTRAINTS ' || name || ' IMMEDIATE'; END LOOP;
END $$";

/// The statement that stands in for a `COMMIT` in this script, or after it.
pub(super) fn check_deferred(script: &str) -> &'static str {
    let words = script.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut pairs = words.clone().zip(words.skip(1));
    let is_setting = |(first, second): (&str, &str)| {
        first.eq_ignore_ascii_case("set") && second.eq_ignore_ascii_case("constraints")
    };
    if pairs.any(is_setting) { ALL } else { BY_NAME }
}
