# frozen_string_literal: true

# What the host loads to build a Rack app. It then calls Wrack::Boot.run.

$LOAD_PATH.unshift("#{__dir__}/lib", "#{__dir__}/stand_ins")

require "wrack/boot"
