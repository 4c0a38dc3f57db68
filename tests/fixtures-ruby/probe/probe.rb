# frozen_string_literal: true

require "bundler/setup"
require "csv"
require "ipaddr"
require "json"
require "net/http"
require "openssl"
require "securerandom"
require "shout"
require "timeout"
require "wrack/jobs"
require "wrack/kv"
require "wrack/sql"

gem "rack", ">= 2.2"

# A plain Rack app. The first segment of a request's path names the method that answers it.
class Probe < Rack::Request
  SQL = Wrack::SQL
  BUILD = { building: Wrack.building?, rack_env: ENV.fetch("RACK_ENV") }.freeze
  DICE = Random.new
  STARTS = [] # rubocop:disable Style/MutableConstant

  # So that OpenSSL's generator has a state in the snapshot.
  OpenSSL::Random.random_bytes(8)

  Wrack.on_start { STARTS << ENV.fetch("GREETING").upcase }

  def self.call(env)
    probe = new(env)
    probe.public_send("on_#{probe.path_info.split("/")[1] || "env"}")
  end

  def on_env
    texts = env.select { |_, value| value.is_a?(String) }
    json(texts.transform_values { _1.dup.force_encoding("UTF-8").scrub })
  end

  def on_echo = [200, { "content-type" => "application/octet-stream" }, [body.read]]

  def on_cookies = Rack::Response.new("é").tap { |response| %w[a b].each { response.set_cookie(_1, "1") } }.finish

  def on_instance
    random = [rand, DICE.rand, [*1..30].shuffle, SecureRandom.hex, OpenSSL::Random.random_bytes(16).bytes]
    json(build: BUILD, building: Wrack.building?, starts: STARTS, now: Time.now.to_i, random:)
  end

  def on_libraries
    json([Shout.call("vendored"), IPAddr.new("10.0.0.0/8").include?("10.1.2.3"), Timeout.timeout(5) { "in time" },
          Gem::Version.new("1.10") > Gem::Version.new("1.9"), defined?(JS)])
  end

  # The second piece waits until the test has made a file.
  def on_stream
    pieces = Enumerator.new do |out|
      out << "first\n"
      sleep 0.005 until File.exist?("/data/open")
      raise "broken off" if params["fail"]

      out << "second\n"
    end
    [200, { "content-type" => "text/plain" }, pieces]
  end

  def on_chunked = Rack::Chunked.new(->(_) { [200, {}, ["é\r\n", "0"]] }).call(env)

  def on_table = json(CSV.read(params.dig("file", :tempfile).path, encoding: params.fetch("encoding")))

  def on_upload
    file = params.fetch("file").fetch(:tempfile)
    FileUtils.cp(file.path, "/data/copied")
    IO.copy_stream(file, "/data/streamed")
    size = File.size(file.path)
    same = File.binread(file.path) == File.binread("/data/copied")
    FileUtils.mv(file.path, "/data/moved")
    json(size:, same:, left: File.exist?(file.path))
  end

  def on_raise = tap { raise ArgumentError, "no such thing as #{params["thing"]}" }

  def on_thread = Thread.new { nil }

  def on_socket = TCPSocket.new("localhost", 1)

  def on_program = system("true")

  def on_exit = exit

  def on_values
    values = [nil, -2**63, 1.5, "é\n", SQL::Blob.new("ab"), "\xFF".b, "é".b]
    row = SQL.query("main", "SELECT #{(["?"] * values.size).join(", ")}", values).rows.first
    json(row.map { _1.is_a?(String) ? [_1.encoding.to_s, _1.unpack1("H*")] : _1.inspect })
  end

  def on_transactions
    SQL.query("main", "CREATE TABLE notes (text TEXT UNIQUE, done BOOLEAN, at TIMESTAMP)")
    changed = SQL.transaction("main") { add_note("kept") }.changed
    SQL.transaction("main") { %w[undone kept].each { add_note(_1) } }
  rescue SQL::Error => e
    json(changed:, kind: e.kind, columns: e.columns, notes: SQL.query("main", "SELECT * FROM notes").hashes)
  end

  def on_rows
    numbers = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)"
    rows = SQL.query("main", "#{numbers} SELECT i, 'row ' || i FROM n").rows
    json([rows.size, rows.last])
  end

  def on_kv
    store = Wrack::KV.new
    store.set("a", "é", ttl: 60)
    json([store["a"], store["b"], store.increment("n", by: -2), store.compare_and_swap("a", "x", "y"),
          store.compare_and_swap("b", nil, "y"), store.keys, store.delete("a"), store.delete("a")])
  end

  def on_denied
    Wrack::KV.new("other").get("a")
  rescue Wrack::Failure => e
    json(e.kind)
  end

  def on_enqueue = json(Wrack::Jobs.enqueue("/job", { name: "é" }))

  def on_job = json(File.write("/data/#{env["wrack.context"].fetch("job")}", body.read))

  private

  def add_note(text) = SQL.query("main", "INSERT INTO notes VALUES (?, ?, ?)", [text, true, Time.utc(1969, 7, 20)])

  def json(value) = [200, { "content-type" => "application/json" }, [JSON.generate(value)]]
end
