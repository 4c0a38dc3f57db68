# frozen_string_literal: true

# Runs the check that the query names, on empty tables, and lists the checks if there is no query. Each check has a
# request to itself, so that with an instance per request it is the first to need the engine and the schemas.

require "sequel/adapters/wrack"

DB = Sequel.wrack("main")

require_relative "check"
require_relative "models"
require_relative "checks/datasets"
require_relative "checks/models"
require_relative "checks/transactions"
require_relative "checks/values"

DB.freeze

run(lambda do |env|
  name = env["QUERY_STRING"]
  next [200, {}, [CHECKS.keys.join("\n")]] if name.empty?

  %w[books_tags tags books authors samples].each { |table| Wrack::SQL.query("main", "DELETE FROM #{table}") }
  CHECKS.fetch(name).call
  [200, {}, ["ok"]]
rescue StandardError => e
  [500, {}, [e.full_message(highlight: false)]]
end)
