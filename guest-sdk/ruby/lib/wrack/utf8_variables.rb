# frozen_string_literal: true

module Wrack
  # The runtime's locale is "C", in which ENV labels a value as binary unless it is ASCII.
  module UTF8Variables
    def [](name) = super&.then { _1.ascii_only? ? _1 : Host::Lower.utf8(_1).freeze }

    def fetch(name, *) = self[name] || super

    ENV.singleton_class.prepend(self)
  end
end
