<?php

/** Symfony Messenger on its Redis transport. The job is that of job.py. */

declare(strict_types=1);

use Psr\Container\ContainerInterface;
use Symfony\Component\EventDispatcher\EventDispatcher;
use Symfony\Component\Messenger\Bridge\Redis\Transport\Connection;
use Symfony\Component\Messenger\Bridge\Redis\Transport\RedisTransport;
use Symfony\Component\Messenger\Envelope;
use Symfony\Component\Messenger\EventListener\SendFailedMessageForRetryListener;
use Symfony\Component\Messenger\Handler\HandlersLocator;
use Symfony\Component\Messenger\MessageBus;
use Symfony\Component\Messenger\Middleware\HandleMessageMiddleware;
use Symfony\Component\Messenger\Retry\MultiplierRetryStrategy;
use Symfony\Component\Messenger\Stamp\DelayStamp;
use Symfony\Component\Messenger\Worker;
use Symfony\Contracts\Service\ServiceLocatorTrait;

require 'Symfony/Component/EventDispatcher/autoload.php';
require 'Symfony/Component/Messenger/autoload.php';
require 'Symfony/Contracts/Service/autoload.php';

$perform = function (stdClass $job): void {
    $attempts = "attempts/$job->name";
    $first = !file_exists($attempts);
    file_put_contents($attempts, getmypid() . ' ' . microtime(true) . "\n", FILE_APPEND);
    if ($first && $job->name === 'flaky') {
        throw new RuntimeException('the first attempt fails');
    }
    if ($first && $job->name === 'stuck') {
        sleep(600);
    }
};

$locate = fn (object $service) => new class (['jobs' => fn () => $service]) implements ContainerInterface {
    use ServiceLocatorTrait;
};

['host' => $host, 'port' => $port] = parse_url(getenv('REDIS_URL'));
$options = ['consumer' => 'worker-' . getmypid(), 'delete_after_ack' => true];
if (getenv('QUICK_RECOVERY')) {
    $options += ['redeliver_timeout' => 1, 'claim_interval' => 100];
}
$transport = new RedisTransport(Connection::fromDsn("redis://$host:$port", $options));

switch ($argv[1]) {
    case 'work':
        $bus = new MessageBus([new HandleMessageMiddleware(new HandlersLocator(['*' => [$perform]]))]);
        $events = new EventDispatcher();
        $retries = $locate(new MultiplierRetryStrategy());
        $events->addSubscriber(new SendFailedMessageForRetryListener($locate($transport), $retries));
        (new Worker(['jobs' => $transport], $bus, $events))->run();
        break;
    case 'add':
        foreach (array_slice($argv, 3) as $name) {
            $transport->send(new Envelope((object) ['name' => $name], [new DelayStamp(1000 * (int) $argv[2])]));
        }
        break;
    case 'unfinished':
        $redis = new Redis();
        $redis->connect($host, $port);
        echo $redis->xLen('messages') + $redis->zCard('messages__queue'), "\n";
}
