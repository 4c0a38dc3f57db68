# frozen_string_literal: true

require "wrack/boot/sample_request"

module Wrack
  module Boot
    # Runs what an instance will run, without the host and without the app's routes.
    #
    # The first time that Ruby runs a line, it fills the line's caches. Done in an instance, each
    # of those writes would have the kernel copy a page of the snapshot.
    module Rehearsal
      PLAIN = ->(_env) { [200, { "content-type" => "text/plain" }, ["text"]] }
      STREAMED = ->(_env) { [200, { "content-type" => "text/plain" }, ["text"].each] }

      class << self
        def run
          Randomness.reseed
          Host.rehearse(wasi_result(0)) { WASI.variables }
          Host.rehearse(wasi_result(Errno::EBADF::Errno)) { WASI.dirs }
          Host.rehearse(SampleRequest.new.window) do
            [STREAMED, PLAIN, *Frameworks.understudies].each { |app| 2.times { serve(app) } }
          end
        end

        private

        def wasi_result(errno) = [0, errno].pack("QQ")

        def serve(app) = Server.serve(app, Server::Request.new(Host.request).to_env)
      end
    end
  end
end
