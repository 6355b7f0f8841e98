# frozen_string_literal: true

require 'sidekiq'
require 'sidekiq/api'

Redis.silence_deprecations = true

# The job that Sidekiq runs; see job.py.
class Job
  include Sidekiq::Worker
  sidekiq_retry_in { 1 }

  def perform(name)
    attempts = "attempts/#{name}"
    first = !File.exist?(attempts)
    File.write(attempts, "#{Process.pid} #{Time.now.to_f}\n", mode: 'a')
    raise 'the first attempt fails' if first && name == 'flaky'

    sleep if first && name == 'stuck'
  end
end

if $PROGRAM_NAME == __FILE__
  case ARGV
  in ['work']
    exec 'sidekiq', '--require', __FILE__, *(%w[--timeout 1 --concurrency 1] if ENV['QUICK_RECOVERY'])
  in ['add', delay_s, *names]
    names.each { |name| Job.perform_in(Integer(delay_s), name) }
  in ['backlog']
    15.times { Job.perform_async('job') }
    Sidekiq::Queue.new.first(12).each { |job| Sidekiq::DeadSet.new.kill(job.value) if job.delete }
    25.times { Job.perform_in(3600, 'job') }
  in ['unfinished']
    stats = Sidekiq::Stats.new
    puts stats.enqueued + stats.scheduled_size + stats.retry_size + stats.dead_size
  end
end
