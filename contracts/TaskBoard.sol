// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {IERC20Permit} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Permit.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {ITaskBoard} from "./interfaces/ITaskBoard.sol";
import {Assets} from "./libraries/Assets.sol";

/// @title Task board
/// @notice It has no admin and takes no fee.
contract TaskBoard is ITaskBoard, ReentrancyGuardTransient {
    uint256 private constant MAX_STEPS = 32;
    uint256 private constant MAX_TRIES = 3;
    uint256 private constant PAYOUT_GAS = 200_000;
    /// @dev A call gets at most 63/64 of what is left, after its own cost.
    uint256 private constant GAS_BEFORE_PAYOUT = 210_000;

    /// @inheritdoc ITaskBoard
    mapping(address party => mapping(address token => uint256)) public credits;
    mapping(uint32 number => Task) private _tasks;
    mapping(bytes16 id => mapping(address worker => bool)) private _claimed;
    /// @dev Else a new claimer could submit the same hash ahead of a late `accept`, and be paid for another's work.
    mapping(bytes16 id => mapping(bytes32 result => bool)) private _leftBehind;
    /// @dev From 1, so that the first task costs no more than the rest.
    uint32 private _next = 1;

    /// @inheritdoc ITaskBoard
    function create(Terms calldata terms, Permit calldata permit) external payable nonReentrant returns (bytes16 id) {
        bool bounty = terms.worker == address(0);
        if (terms.worker == msg.sender || terms.reviewer == msg.sender) revert BadParty();
        if (!bounty && terms.reviewer == terms.worker) revert BadParty();
        if (terms.deadline <= block.timestamp || terms.review == 0 || bounty == (terms.hold == 0)) revert BadPeriod();

        uint32 number = _next++;
        Task storage task = _tasks[number];
        (task.creator, task.tag) = (msg.sender, bytes12(keccak256(abi.encode(msg.sender, terms))));
        (task.amount, task.deadline, task.review) = (terms.amount, terms.deadline, terms.review);
        (task.firstBlock, task.isPrivate) = (uint40(block.number), terms.isPrivate);
        (task.worker, task.spec) = (terms.worker, terms.spec);
        if (terms.token != address(0)) task.token = terms.token;
        if (bounty) task.hold = terms.hold;
        if (terms.reviewer != address(0)) task.reviewer = terms.reviewer;
        if (terms.shares.length != 0) {
            _requireShares(terms.shares, terms.amount);
            task.shares = terms.shares;
        }
        id = _idOf(number);
        _begin(task, bounty ? Status.Open : Status.Offered);

        _log(id, task, Action.Create, terms.spec);

        // Anyone can submit the permit first, so only the transfer has to succeed.
        if (permit.deadline != 0) _permit(terms.token, terms.amount, permit);
        Assets.pull(terms.token, terms.amount);
    }

    /// @inheritdoc ITaskBoard
    function claim(bytes16 id) external {
        Task storage task = _find(id);
        if (task.status == Status.Offered) {
            _only(task.worker);
        } else {
            if (task.status != Status.Open && (task.step != 0 || !_hasLapsed(task))) revert WrongStatus();
            if (task.hold == 0) revert NotAllowed();
            if (msg.sender == task.creator || msg.sender == task.reviewer) revert BadParty();
        }
        if (_claimed[id][msg.sender]) revert ClaimedBefore();
        _notAfter(task.deadline);

        _claimed[id][msg.sender] = true;
        if (task.tries != 0) _leftBehind[id][task.pending] = true;
        (task.worker, task.taken, task.rejections, task.tries) = (msg.sender, true, 0, 0);
        _begin(task, Status.Assigned);

        _log(id, task, Action.Claim, 0);
    }

    /// @inheritdoc ITaskBoard
    function propose(bytes16 id, bytes32 plan, uint112[] calldata shares) external {
        Task storage task = _working(id);
        if (task.step != 0 || task.tries != 0) revert WrongStatus();
        _requireShares(shares, task.amount);

        (task.status, task.taken, task.pending) = (Status.Planned, true, keccak256(abi.encode(plan, shares)));

        _log(id, task, Action.Plan, plan);
        emit PlanProposed(id, plan, shares);
    }

    /// @inheritdoc ITaskBoard
    function approve(bytes16 id, bytes32 plan, uint112[] calldata shares) external {
        Task storage task = _planned(id, keccak256(abi.encode(plan, shares)));

        task.shares = shares;
        _begin(task, Status.Assigned);

        _log(id, task, Action.Approve, plan);
    }

    /// @inheritdoc ITaskBoard
    function replan(bytes16 id, bytes32 pending, bytes32 reason) external {
        Task storage task = _planned(id, pending);

        task.status = Status.Assigned;

        _log(id, task, Action.Replan, reason);
    }

    /// @inheritdoc ITaskBoard
    function submit(bytes16 id, uint8 step, uint112 share, bytes32 result) external {
        Task storage task = _working(id);
        if (task.tries == MAX_TRIES) revert NoTriesLeft();
        if (step != task.step || share != _share(task)) revert Changed();
        if (_leftBehind[id][result]) revert NotYourResult();

        (task.taken, task.pending) = (true, result);
        _begin(task, Status.Submitted);

        _log(id, task, Action.Submit, result);
    }

    /// @inheritdoc ITaskBoard
    function accept(bytes16 id, uint8 step, bytes32 result) external nonReentrant {
        Task storage task = _judged(id, step, result);
        _only(task.creator);
        if (task.status < Status.Rejected || task.status > Status.Disputed) revert WrongStatus();

        _payStep(id, task, Action.Accept, 0);
    }

    /// @inheritdoc ITaskBoard
    function reject(bytes16 id, uint8 step, bytes32 result, bytes32 reason) external {
        Task storage task = _judged(id, step, result);
        _only(task.creator);
        _inPeriod(task, Status.Submitted);

        ++task.rejections;
        ++task.tries;
        _begin(task, Status.Rejected);

        _log(id, task, Action.Reject, reason);
    }

    /// @inheritdoc ITaskBoard
    function dispute(bytes16 id, bytes32 reason) external {
        Task storage task = _find(id);
        _only(task.worker);
        if (task.reviewer == address(0)) revert NoReviewer();
        _inPeriod(task, Status.Rejected);

        _begin(task, Status.Disputed);

        _log(id, task, Action.Dispute, reason);
    }

    /// @inheritdoc ITaskBoard
    function decide(bytes16 id, uint8 step, bytes32 result, bool pay, bytes32 reason) external nonReentrant {
        Task storage task = _judged(id, step, result);
        _only(task.reviewer);
        _inPeriod(task, Status.Disputed);

        if (pay) return _payStep(id, task, Action.Award, reason);
        _begin(task, Status.Assigned);

        _log(id, task, Action.Uphold, reason);
    }

    /// @inheritdoc ITaskBoard
    function settle(bytes16 id) external nonReentrant {
        Task storage task = _running(id);
        if (block.timestamp <= _due(task)) revert TooEarly();

        if (task.status == Status.Submitted) return _payStep(id, task, Action.Settle, 0);
        if (task.status != Status.Disputed) return _end(id, task, Status.Expired, Action.Expire);
        _begin(task, Status.Assigned);

        _log(id, task, Action.Uphold, 0);
    }

    /// @inheritdoc ITaskBoard
    function cancel(bytes16 id) external nonReentrant {
        Task storage task = _running(id);
        Side side = msg.sender == task.creator ? Side.Creator : Side.Worker;
        if (side == Side.Worker) _only(task.worker);

        bool agreed = task.wantsCancel != Side.Nobody && task.wantsCancel != side;
        if (agreed || !task.taken || (side == Side.Creator && _hasLapsed(task))) {
            return _end(id, task, Status.Cancelled, Action.Cancel);
        }
        _log(id, task, Action.AskCancel, 0);
        task.wantsCancel = side;
    }

    /// @inheritdoc ITaskBoard
    function collect(address token, address recipient) external nonReentrant {
        uint256 amount = credits[msg.sender][token];
        if (amount == 0) revert NothingToCollect();
        if (recipient == address(0) || recipient == address(this)) revert BadRecipient();

        credits[msg.sender][token] = 0;

        emit Collected(msg.sender, token, recipient, amount);

        Assets.push(token, recipient, amount);
    }

    /// @notice For this contract alone: in a call of its own, a payout that fails is undone whole.
    function push(address token, address to, uint256 amount) external {
        _only(address(this));

        Assets.push(token, to, amount);
    }

    /// @inheritdoc ITaskBoard
    function count() public view returns (uint256) {
        return _next - 1;
    }

    /// @inheritdoc ITaskBoard
    function getTask(bytes16 id) public view returns (Row memory) {
        Task storage task = _find(id);
        return Row({id: id, paid: _paid(task), due: _due(task), lapsesAt: _lapsesAt(task), task: task});
    }

    /// @inheritdoc ITaskBoard
    function page(uint256 offset, uint256 limit) external view returns (Row[] memory rows) {
        rows = new Row[](Math.min(limit, Math.saturatingSub(count(), offset)));
        for (uint256 i; i < rows.length; ++i) {
            // forge-lint: disable-next-line(unsafe-typecast)
            rows[i] = getTask(_idOf(uint32(offset + i + 1)));
        }
    }

    function _payStep(bytes16 id, Task storage task, Action action, bytes32 reason) private {
        uint256 share = _share(task);
        _log(id, task, action, reason);

        if (task.status != Status.Submitted) --task.rejections;
        task.tries = 0;
        _begin(task, ++task.step < task.shares.length ? Status.Assigned : Status.Completed);

        _pay(task.token, task.worker, share);
    }

    function _end(bytes16 id, Task storage task, Status status, Action action) private {
        _begin(task, status);

        _log(id, task, action, 0);

        _pay(task.token, task.creator, task.amount - _paid(task));
    }

    function _pay(address token, address to, uint256 amount) private {
        if (amount == 0) return;
        // Else a caller could starve the payout, and turn it into a credit.
        if (gasleft() < GAS_BEFORE_PAYOUT) revert TooLittleGas();

        try this.push{gas: PAYOUT_GAS}(token, to, amount) {}
        catch {
            credits[to][token] += amount;
            emit Credited(to, token, amount);
        }
    }

    function _permit(address token, uint256 amount, Permit calldata p) private {
        try IERC20Permit(token).permit(msg.sender, address(this), amount, p.deadline, p.v, p.r, p.s) {} catch {}
    }

    function _begin(Task storage task, Status status) private {
        (task.status, task.since) = (status, uint32(block.timestamp));
    }

    /// @dev A consent to cancel was given to the task as it stood, so any action withdraws it.
    function _log(bytes16 id, Task storage task, Action action, bytes32 text) private {
        emit Acted(id, msg.sender, action, task.step, text, task.lastBlock);
        (task.lastBlock, task.wantsCancel) = (uint40(block.number), Side.Nobody);
    }

    function _idOf(uint32 number) private view returns (bytes16) {
        return bytes16(bytes4(number)) | (bytes16(_tasks[number].tag) >> 32);
    }

    function _find(bytes16 id) private view returns (Task storage task) {
        // forge-lint: disable-next-line(unsafe-typecast)
        uint32 number = uint32(bytes4(id));
        task = _tasks[number];
        if (task.creator == address(0) || _idOf(number) != id) revert NoTask();
    }

    function _running(bytes16 id) private view returns (Task storage task) {
        task = _find(id);
        if (task.status >= Status.Completed) revert WrongStatus();
    }

    function _working(bytes16 id) private view returns (Task storage task) {
        task = _find(id);
        _only(task.worker);
        if (task.status >= Status.Submitted) revert WrongStatus();
        _notAfter(_due(task));
    }

    function _planned(bytes16 id, bytes32 pending) private view returns (Task storage task) {
        task = _find(id);
        _only(task.creator);
        if (task.status != Status.Planned) revert WrongStatus();
        if (task.pending != pending) revert Changed();
    }

    function _judged(bytes16 id, uint8 step, bytes32 result) private view returns (Task storage task) {
        task = _find(id);
        if (task.step != step || task.pending != result) revert Changed();
    }

    function _inPeriod(Task storage task, Status status) private view {
        if (task.status != status) revert WrongStatus();
        _notAfter(_periodEnd(task));
    }

    function _only(address party) private view {
        if (msg.sender != party) revert NotAllowed();
    }

    function _notAfter(uint256 time) private view {
        if (block.timestamp > time) revert TooLate();
    }

    function _periodEnd(Task storage task) private view returns (uint256) {
        return uint256(task.since) + task.review;
    }

    /// @dev After a verdict the worker has a review period at least, so a slow verdict can't use up its time.
    function _due(Task storage task) private view returns (uint256) {
        if (task.status >= Status.Completed) return 0;
        if (task.status >= Status.Submitted) return _periodEnd(task);
        if (task.step == 0 && task.tries == 0) return task.deadline;
        return Math.max(task.deadline, _periodEnd(task));
    }

    /// @dev As in `_due`, every verdict leaves the worker a review period, also the one that paid the step before.
    function _lapsesAt(Task storage task) private view returns (uint256) {
        if (!task.taken || task.status >= Status.Submitted) return 0;
        if (task.tries == MAX_TRIES) return _periodEnd(task);
        if (task.hold == 0) return 0;
        return Math.max(uint256(task.since) + task.hold, task.step == 0 && task.tries == 0 ? 0 : _periodEnd(task));
    }

    function _hasLapsed(Task storage task) private view returns (bool) {
        uint256 time = _lapsesAt(task);
        return time != 0 && block.timestamp > time;
    }

    function _share(Task storage task) private view returns (uint256) {
        return task.shares.length == 0 ? task.amount : task.shares[task.step];
    }

    function _paid(Task storage task) private view returns (uint256 paid) {
        if (task.status == Status.Completed) return task.amount;
        for (uint256 i; i < task.step; ++i) {
            paid += task.shares[i];
        }
    }

    function _requireShares(uint112[] calldata shares, uint256 amount) private pure {
        if (shares.length == 0 || shares.length > MAX_STEPS) revert BadShares();
        uint256 sum;
        for (uint256 i; i < shares.length; ++i) {
            sum += shares[i];
        }
        if (sum != amount) revert BadShares();
    }
}
