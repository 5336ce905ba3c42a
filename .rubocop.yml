AllCops:
  TargetRubyVersion: 3.2
  NewCops: disable
  SuggestExtensions: false
  Exclude: ["{pkg,target,tmp,vendor,fuzz}/**/*"]

Style/StringLiterals:
  EnforcedStyle: double_quotes
Style/StringLiteralsInInterpolation:
  EnforcedStyle: double_quotes
Style/Documentation:
  Include: ["lib/**/*"]

# Hot paths are kept in one piece, since each call costs a measurable share of a hit.
Metrics/AbcSize:
  Max: 30
Metrics/CyclomaticComplexity:
  Max: 10
Metrics/PerceivedComplexity:
  Max: 10
Metrics/MethodLength:
  Max: 16
Metrics/ClassLength:
  Max: 140
Metrics/BlockLength:
  Exclude: ["spec/**/*"]
Metrics/ParameterLists:
  CountKeywordArgs: false

# A cache's fetch has no default argument.
Style/RedundantFetchBlock:
  Enabled: false
# A cached value may be a BasicObject, which has no is_a?.
Style/CaseEquality:
  AllowOnConstant: true
Naming/VariableNumber:
  CheckSymbols: false
Security/Eval:
  Exclude: ["spec/**/*"]
