AllCops:
  # The runtime is Ruby 3.4. This is the newest syntax that Debian's RuboCop reads.
  TargetRubyVersion: 3.1
  NewCops: enable
  SuggestExtensions: false

Layout/LineLength:
  Max: 120

Metrics/AbcSize:
  Max: 25

Metrics/MethodLength:
  Max: 12

# The stand-ins reopen the classes of Ruby's library, whose documentation applies.
Style/Documentation:
  Exclude:
    - stand_ins/**/*

# find_gems.rb runs on old Rubies too.
Style/HashSyntax:
  EnforcedShorthandSyntax: either

Style/StringLiterals:
  EnforcedStyle: double_quotes

Style/StringLiteralsInInterpolation:
  EnforcedStyle: double_quotes
