# frozen_string_literal: true

# TypeProf loads this in place of the gem, and so checks calls against our signatures for it.
