# frozen_string_literal: true

require "sequel"
require "wrack/sql"

require_relative "wrack/database"
require_relative "wrack/deferred_schema"

# The toolkit that this adapter extends.
module Sequel
  # Runs Sequel on a database that the host has granted to the handler, whether that is SQLite or PostgreSQL.
  #
  #   DB = Sequel.connect("wrack://main")
  #
  # An app is loaded while it is built, when there is no database. So the adapter writes SQL that both engines
  # accept wherever it can, and asks for the engine and for each table's schema only when a request needs them.
  module Wrack
    # Raised by a query that runs while the app is being built. It is no Sequel::Error, because Sequel rescues
    # those in places such as +table_exists?+, and would go on with a wrong answer.
    class NoDatabaseYet < StandardError; end
  end

  def_adapter_method :wrack
  Model::ClassMethods.prepend Wrack::DeferredSchema
end
