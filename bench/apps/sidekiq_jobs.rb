# frozen_string_literal: true

# JOBS empty jobs on the server at REDIS_URL: the worker under `sidekiq -r`, else the producer.

require 'sidekiq'

JOBS = Integer(ENV.fetch('JOBS'))
$stdout.sync = true
Sidekiq.logger.level = Logger::FATAL

# Does nothing but count.
class CountedJob
  include Sidekiq::Worker

  FINISHED = Thread::Queue.new

  def perform(_payload)
    FINISHED.push(true)
    puts 'done' if FINISHED.size == JOBS
  end
end

if Sidekiq.server?
  Sidekiq.configure_server { |config| config.on(:startup) { puts 'ready' } }
else
  Sidekiq.redis(&:ping)
  puts 'ready'
  $stdin.gets
  JOBS.times { CountedJob.perform_async('x' * 64) }
end
